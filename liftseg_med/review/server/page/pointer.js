// What the pointer and its wheel do in the planes.

const WHEEL_STEP = 40; // a touchpad sends many small turns

let drag = null; // while a button is held: the pointer's id, and what its moves and its end do
let wheeled = 0;

function listenIn(view, axis) {
  const canvas = view.querySelector("canvas");
  view.querySelector(".name").onclick = () => views.enlarge(axis);
  view.querySelector("select").onchange = ({ target }) => views.showChannel(target.selectedIndex, [axis]);
  view.querySelector("input").oninput = ({ target }) => {
    patient.head.moveTo(axis, Number(target.value));
    views.redraw();
  };
  canvas.oncontextmenu = (event) => event.preventDefault();
  canvas.onpointerdown = (event) => {
    if (!patient || drag || isDeciding) return;
    document.activeElement.blur(); // so that keys are no longer typed into the note
    canvas.setPointerCapture(event.pointerId);
    drag = { pointerId: event.pointerId, ...dragFrom(event, views.panes[axis]) };
    movePointer(event, views.panes[axis]);
  };
  canvas.onpointermove = (event) => patient && movePointer(event, views.panes[axis]);
  canvas.onlostpointercapture = ({ pointerId }) => drag?.pointerId === pointerId && endDrag();
  canvas.ondblclick = closeOutline;
  canvas.onpointerleave = () => {
    views.hover = null;
    if (patient) views.redraw(views.panes[axis]);
  };
  canvas.addEventListener("wheel", (event) => turnWheel(event, axis), { passive: false });
}

function dragFrom(start, pane) {
  let last = start;
  const eachMove = (act) => ({
    move(_, event) {
      act(event, last);
      last = event;
    },
  });
  if (start.button === 2) {
    return eachMove((to, from) => views.moveWindow((from.clientY - to.clientY) / 400, (to.clientX - from.clientX) / 250));
  }
  if (start.button === 1 || start.shiftKey) {
    return eachMove((to, from) => {
      const [a, b] = [pane.pointAt(from), pane.pointAt(to)];
      views.pan(a.x - b.x, a.y - b.y, pane);
    });
  }
  if (start.altKey || start.ctrlKey || start.metaKey) return look(pane);
  if (tools.current.layer && !byId("overlay").checked) byId("overlay").click(); // nothing changes unseen
  return tools.current.press(pane, pane.pointAt(start));
}

function movePointer(event, pane) {
  if (drag?.pointerId === event.pointerId) {
    // A browser that is busy merges moves, which would cut the corners of a line.
    const merged = event.getCoalescedEvents?.() ?? [];
    for (const move of merged.length ? merged : [event]) drag.move?.(pane.pointAt(move), move);
  }
  views.hover = { pane, point: pane.pointAt(event) };
  views.redraw(pane);
}

function endDrag() {
  const ended = drag;
  drag = null;
  ended?.release?.();
}

function turnWheel(event, axis) {
  event.preventDefault();
  if (!patient || drag) return;
  const pane = views.panes[axis];
  const turn = event.deltaMode ? WHEEL_STEP * event.deltaY : event.deltaY;
  if (event.ctrlKey || event.metaKey) {
    return views.zoom(Math.exp(-clamp(turn, -30, 30) / 130), { pane, point: pane.pointAt(event) });
  }
  wheeled += turn;
  if (Math.abs(wheeled) < WHEEL_STEP) return;
  views.step(-Math.sign(wheeled), pane.plane);
  wheeled = 0;
}

views.elements.forEach(listenIn);
