// The three planes and the strip of channels: what they show, and what the pointer does in them.

const BACKGROUND = 255; // the scribble for what is no lesion
const ERASER = 0;
const LOOK = null; // the tool that draws nothing
const PALETTE = document.body.dataset.palette.split(" ");

const byId = (id) => document.getElementById(id);

function colorOf(scribble) {
  if (scribble === BACKGROUND) return "#ff6ad5";
  return scribble === ERASER ? "#ffffff" : PALETTE[(scribble - 1) % PALETTE.length];
}

// An element with these properties and children. Text always goes in as text.
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

class Views {
  static MOST_ZOOM = 12;
  static WHEEL_STEP = 40; // a touchpad sends many small turns

  tool = LOOK;
  brushMm = 2;
  channel = 0;
  patient = null;
  scribbling = null; // the indices of the voxels of the scribble that is being drawn
  onScribble = () => {};
  onChange = () => {};

  #elements = [...document.querySelectorAll(".view")];
  #large = 0; // the axis of the plane that is shown large
  #hover = null; // the pane under the pointer, and the point in it
  #wheeled = 0;
  #isDue = false;

  constructor() {
    new ResizeObserver(() => this.redraw()).observe(byId("planes"));
    this.#elements.forEach((view, axis) => this.#listen(view, axis));
  }

  // `patient` has the head, its scans, labels and scribbles. The channel stays as it was.
  show(patient) {
    this.patient = patient;
    this.scribbling = this.#hover = null;
    if (!patient) return byId("channels").replaceChildren();
    const { head, channels } = patient;
    this.channel = Math.min(this.channel, channels.length - 1);
    this.panes = this.#elements.map((view, axis) => new Pane(view.querySelector("canvas"), head.planes[axis]));
    this.thumbnails = channels.map((name, channel) => {
      const onclick = () => this.showChannel(channel);
      return element("button", { onclick }, element("canvas"), element("span", { className: "name" }, name));
    });
    byId("channels").replaceChildren(...this.thumbnails);
    const thickest = head.spacing.indexOf(Math.max(...head.spacing));
    this.#large = head.spacing[thickest] > 1.5 * head.spacing[0] ? thickest : 0;
    this.reset();
  }

  // The plane that keys act on.
  get activePane() {
    return this.#hover?.pane ?? this.panes[this.#large];
  }

  get window() {
    return this.windows[this.channel];
  }

  reset() {
    const [low, high] = this.patient.window;
    this.windows = this.patient.channels.map(() => ({ low, high }));
    for (const pane of this.panes) pane.resetView();
    this.redraw();
  }

  showChannel(channel) {
    this.channel = channel % this.patient.channels.length;
    this.redraw();
  }

  enlarge(axis = (this.#large + 1) % 3) {
    this.#large = axis;
    this.#hover = null;
    this.redraw();
  }

  step(slices, { axis } = this.activePane.plane) {
    const { head } = this.patient;
    head.moveTo(axis, head.position[axis] + slices);
    this.redraw();
  }

  // Zoomed planes follow, but for the one that was clicked in.
  goTo(voxel, clicked = null) {
    const { head } = this.patient;
    voxel.forEach((index, axis) => head.moveTo(axis, index));
    for (const pane of this.panes) {
      if (pane !== clicked && pane.zoom > 1) pane.center = pane.plane.pointOf(head.position);
    }
    this.redraw();
  }

  // All planes zoom together: around the pointer, or else on the crosshair.
  zoom(factor, anchor = null) {
    for (const pane of this.panes) {
      const zoom = Math.max(1, Math.min(Views.MOST_ZOOM, pane.zoom * factor));
      const share = pane.zoom / zoom;
      pane.zoom = zoom;
      if (zoom === 1) {
        pane.resetView();
      } else if (anchor?.pane === pane) {
        const { x, y } = anchor.point;
        pane.center = { x: x + (pane.center.x - x) * share, y: y + (pane.center.y - y) * share };
      } else {
        pane.center = pane.plane.pointOf(this.patient.head.position);
      }
    }
    this.redraw();
  }

  // By so many of the slice's pixels.
  pan(x, y, pane = this.activePane) {
    pane.center = { x: pane.center.x + x, y: pane.center.y + y };
    this.redraw();
  }

  setWindow(level, width) {
    const half = Math.max(64, Math.min(4095, width)) / 2;
    const middle = Math.max(0, Math.min(4095, level));
    this.windows[this.channel] = { low: middle - half, high: middle + half };
    this.redraw();
  }

  moveWindow(brighter, wider) {
    const { low, high } = this.window;
    this.setWindow((low + high) / 2 - brighter, high - low + wider);
  }

  // Drawing

  redraw() {
    if (this.#isDue) return;
    this.#isDue = true;
    requestAnimationFrame(() => {
      this.#isDue = false;
      if (this.patient) this.#draw();
      this.onChange();
    });
  }

  #draw() {
    const { head, scans } = this.patient;
    this.#elements.forEach((view, axis) => view.classList.toggle("large", axis === this.#large));
    const overlays = head.planes.map((plane) => this.#overlaysOf(plane));
    this.panes.forEach((pane, axis) => {
      const view = this.#elements[axis];
      Object.assign(view.querySelector("input"), { max: head.shape[axis] - 1, value: head.position[axis] });
      view.querySelector("output").value = `${head.position[axis] + 1} / ${head.shape[axis]}`;
      fitToScreen(pane.canvas);
      pane.draw(scans[this.channel], this.window, [...overlays[axis], ...this.#pointersOf(pane)]);
    });
    const { plane, zoom, center } = this.panes[this.#large];
    this.thumbnails.forEach((button, channel) => {
      button.ariaPressed = channel === this.channel;
      const pane = Object.assign(new Pane(button.querySelector("canvas"), plane), { zoom, center });
      fitToScreen(pane.canvas);
      const thin = overlays[this.#large].filter((one) => one.stroke).map((one) => ({ ...one, lineWidth: 0.7 }));
      pane.draw(scans[channel], this.windows[channel], thin);
    });
  }

  #overlaysOf(plane) {
    const { patient } = this;
    const showsAutomatic = byId("automatic").checked;
    const overlays = [];
    if (byId("overlay").checked) {
      const labels = plane.sliceOf(showsAutomatic ? patient.automatic : patient.labels);
      for (const label of new Set(labels)) {
        if (label) overlays.push(...plane.contourOf(maskOf(labels, [label]), colorOf(label), 1.4, "1c"));
      }
    }
    if ((byId("overlay").checked && !showsAutomatic) || this.scribbling) {
      const ofSheet = plane.sliceOf(patient.sheetScribbles);
      const scribbles = plane.sliceOf(patient.scribbles).map((value, i) => value || ofSheet[i]);
      for (const value of new Set(scribbles)) {
        if (value) overlays.push({ fill: `${colorOf(value)}d0`, path: plane.areaOf(maskOf(scribbles, [value])) });
      }
    }
    return overlays;
  }

  // The crosshair, which leaves its middle free, and the brush's rim.
  #pointersOf(pane) {
    const { plane } = pane;
    const { x, y } = plane.pointOf(this.patient.head.position);
    const [gapX, gapY] = plane.pixelMm.map((mm) => 14 / pane.zoom / mm);
    const lines = `M0 ${y}H${x - gapX}M${x + gapX} ${y}H${plane.columns}M${x} 0V${y - gapY}M${x} ${y + gapY}V${plane.rows}`;
    const pointers = byId("overlay").checked ? [{ stroke: "#7dff9b40", path: new Path2D(lines), lineWidth: 1 }] : [];
    if (this.tool !== LOOK && this.#hover?.pane === pane) {
      const path = new Path2D();
      const radii = plane.pixelMm.map((mm) => Math.max(0.5, this.brushMm / 2 / mm));
      path.ellipse(this.#hover.point.x, this.#hover.point.y, ...radii, 0, 0, 2 * Math.PI);
      pointers.push({ stroke: colorOf(this.tool), path, lineWidth: 1.2 });
    }
    return pointers;
  }

  // The pointer

  #listen(view, axis) {
    const canvas = view.querySelector("canvas");
    let drag = null; // what a move does, while a button is held
    view.querySelector(".name").onclick = () => this.enlarge(axis);
    view.querySelector("input").oninput = ({ target }) => {
      this.patient.head.moveTo(axis, Number(target.value));
      this.redraw();
    };
    canvas.oncontextmenu = (event) => event.preventDefault();
    canvas.onpointerdown = (event) => {
      if (!this.patient || drag) return;
      document.activeElement.blur(); // so that keys are no longer typed into the note
      canvas.setPointerCapture(event.pointerId);
      drag = this.#dragFrom(event, this.panes[axis]);
      drag(event);
    };
    canvas.onpointermove = (event) => {
      if (!this.patient) return;
      drag?.(event);
      this.#hover = { pane: this.panes[axis], point: this.panes[axis].pointAt(event) };
      if (this.tool !== LOOK) this.redraw();
    };
    canvas.onpointerup = canvas.onpointercancel = () => {
      const voxels = [...(this.scribbling ?? [])];
      drag = this.scribbling = null;
      if (voxels.length) this.onScribble(voxels);
    };
    canvas.onpointerleave = () => {
      this.#hover = null;
      this.redraw();
    };
    canvas.addEventListener("wheel", (event) => this.#turnWheel(event, axis), { passive: false });
  }

  #turnWheel(event, axis) {
    event.preventDefault();
    if (!this.patient || this.scribbling) return;
    const pane = this.panes[axis];
    const turn = event.deltaMode ? Views.WHEEL_STEP * event.deltaY : event.deltaY;
    if (event.ctrlKey || event.metaKey) {
      return this.zoom(Math.exp(-Math.max(-30, Math.min(30, turn)) / 130), { pane, point: pane.pointAt(event) });
    }
    this.#wheeled += turn;
    if (Math.abs(this.#wheeled) < Views.WHEEL_STEP) return;
    this.step(-Math.sign(this.#wheeled), pane.plane);
    this.#wheeled = 0;
  }

  #dragFrom(start, pane) {
    let last = start;
    const eachMove = (act) => (event) => {
      act(event, last);
      last = event;
    };
    if (start.button === 2) {
      return eachMove((to, from) => this.moveWindow(4 * (from.clientY - to.clientY), 6 * (to.clientX - from.clientX)));
    }
    if (start.button === 1 || start.shiftKey) {
      return eachMove((to, from) => {
        const [a, b] = [pane.pointAt(from), pane.pointAt(to)];
        this.pan(a.x - b.x, a.y - b.y, pane);
      });
    }
    if (this.tool === LOOK) return (event) => this.goTo(pane.plane.voxelAt(pane.pointAt(event)), pane);
    this.scribbling = new Set();
    byId("automatic").checked = false;
    return eachMove((to, from) => this.#brush(pane.plane, pane.pointAt(from), pane.pointAt(to)));
  }

  // Paint along a line, in steps that leave no pixel out.
  #brush(plane, from, to) {
    if (!this.scribbling) return;
    const steps = Math.ceil(2 * Math.hypot(to.x - from.x, to.y - from.y)) || 1;
    for (let step = 0; step <= steps; step++) {
      const share = step / steps;
      this.#dab(plane, from.x + share * (to.x - from.x), from.y + share * (to.y - from.y));
    }
    this.redraw();
  }

  // The pixel under the brush's middle, and all whose own middle is under the brush.
  #dab(plane, x, y) {
    const { head, scribbles } = this.patient;
    const [radiusX, radiusY] = plane.pixelMm.map((mm) => this.brushMm / 2 / mm);
    for (let row = Math.floor(y - radiusY); row <= y + radiusY; row++) {
      for (let column = Math.floor(x - radiusX); column <= x + radiusX; column++) {
        const isInside = row >= 0 && row < plane.rows && column >= 0 && column < plane.columns;
        const isMiddle = row === Math.floor(y) && column === Math.floor(x);
        const isCovered = Math.hypot((column + 0.5 - x) / radiusX, (row + 0.5 - y) / radiusY) <= 1;
        if (!isInside || !(isMiddle || isCovered)) continue;
        const index = head.indexOf(plane.voxelAt({ x: column, y: row }));
        if (scribbles[index] !== this.tool) this.scribbling.add(index);
        scribbles[index] = this.tool;
      }
    }
  }
}

// Give a canvas one pixel for each of the screen's.
function fitToScreen(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((n) => Math.round(n * devicePixelRatio) || 1);
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
}
