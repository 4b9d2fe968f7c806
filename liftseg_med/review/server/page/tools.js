// The tools. `press` starts a drag in a pane, and may return what its moves and its end do.
// A tool that `hasClass` draws the chosen class, and the others draw their own `value`.

const TOOLS = [
  {
    name: "look", title: "Look", key: "v", press: look,
    icon: "M10 2v5M10 13v5M2 10h5M13 10h5",
    hint: "Click to move the planes there. The wheel turns slices, Ctrl-wheel zooms, and right-drag sets the contrast.",
  },
  {
    name: "brush", title: "Brush", key: "d", press: brush, layer: "edits", hasClass: true, hasSize: true,
    icon: "M17 3l-8 7 2 2 7-8zM8 11c-4 0-2 4-5 6 5 1 8-1 7-4",
    hint: "Paints just the voxels that it touches. Alt-click moves the planes.",
  },
  {
    name: "eraser", title: "Eraser", key: "e", press: brush, layer: "edits", value: BACKGROUND, hasSize: true,
    icon: "M7 17l-4-4 9-9 6 6-7 7zM7 9l6 6M7 17h11",
    hint: "Clears just the voxels that it touches. Alt-click moves the planes.",
  },
  {
    name: "outline", title: "Outline", key: "g", press: outline, layer: "edits", hasClass: true,
    icon: "M4 7l7-4 6 5-2 8-9 1z",
    hint: "Drag around a region to fill it. Or click its corners, and end on the first or with Enter.",
  },
  {
    name: "trim", title: "Trim", key: "j", press: outline, layer: "edits", value: BACKGROUND,
    icon: "M7 8l4-2 3 3-2 4-5-1zM2 6l2-3M10 2h3M17 5l1 3M18 13l-2 3M11 18H8M3 15l-1-3",
    hint: "Outline what is to stay of a lesion. The rest of it is cleared, on this slice.",
  },
  {
    name: "relabel", title: "Relabel", key: "k", press: pickLesion, layer: "edits", hasClass: true,
    icon: "M3 3h7l8 8-7 7-8-8zM7 7h.1",
    hint: "Click a lesion to give all of it the class, in 3D. With “Only over”, just the connected part of that class.",
  },
  {
    name: "delete", title: "Delete", key: "q", press: pickLesion, layer: "edits", value: BACKGROUND,
    icon: "M3 5h14M8 5V3h4v2M5 5l1 12h8l1-12",
    hint: "Click a lesion to delete all of it, in 3D. With “Only over”, just the connected part of that class.",
  },
  {
    name: "scribble", title: "Scribble", key: "s", press: brush, layer: "scribbles", hasClass: true, hasSize: true,
    icon: "M2 14c3-9 5-9 5-3s3 5 5 0M15 3v6M12 6h6",
    hint: "Draw a line through the middle of an error. It spreads in 3D to voxels that look alike, but not over exact edits.",
  },
  {
    name: "unscribble", title: "Unscribble", key: "w", press: brush, layer: "scribbles", value: 0, hasSize: true,
    icon: "M2 14c3-9 5-9 5-3s3 5 5 0M13 4l4 4M17 4l-4 4",
    hint: "Rubs out scribbles, and with them what they have changed.",
  },
  {
    name: "ruler", title: "Ruler", key: "m", press: measure,
    icon: "M2 14L14 2l4 4L6 18zM6 10l2 2M10 6l2 2",
    hint: "Drag to measure a distance in the slice. Esc removes it.",
  },
];

const tools = {
  current: TOOLS[0],
  lastWithClass: TOOLS[1], // to which choosing a class returns
  label: 1, // the chosen class, or BACKGROUND
  dragged: null, // what a brush has covered, while its button is held
  outline: null, // until it is closed
  ruler: null,

  get value() {
    return this.current.value ?? this.label;
  },

  get color() {
    return this.current.hasClass ? colorOf(this.label) : "#ffffff";
  },

  // The brush's size is its diameter in the finest voxels.
  get radiusMm() {
    return (byId("size").value * Math.min(...patient.spacing)) / 2;
  },

  // "any", "lesion", or the one label that exact tools may change.
  over: "any",

  mayCover(label) {
    return this.over === "any" || (this.over === "lesion" ? label > 0 : label === this.over);
  },

  rulerIn({ axis, head }) {
    return this.ruler?.axis === axis && this.ruler.slice === head.position[axis];
  },
};

function look(pane) {
  return { move: (point) => views.goTo(pane.plane.voxelAt(point), pane) };
}

function brush(pane, start) {
  const { plane } = pane;
  const dragged = { plane, shape: emptyShape(plane), layer: tools.current.layer, value: tools.value };
  let last = start;
  tools.dragged = dragged;
  return {
    move(point) {
      addLine(dragged.shape, plane, last, point, tools.radiusMm);
      last = point;
    },
    release() {
      tools.dragged = null;
      drawShape(dragged);
    },
  };
}

function outline(pane, start) {
  const NEAR = 7; // pixels of the screen
  const { a, d } = pane.transform;
  const isNear = (one, other) => Math.hypot((one.x - other.x) * a, (one.y - other.y) * d) < NEAR * devicePixelRatio;
  if (tools.outline?.pane !== pane) tools.outline = { pane, corners: [] };
  const { corners } = tools.outline;
  const isFirst = corners.length === 0;
  let isDragged = false;
  if (corners.length > 2 && isNear(start, corners[0])) return closeOutline();
  corners.push(start);
  return {
    move(point) {
      isDragged ||= !isNear(point, start);
      if (isDragged) corners.push(point);
    },
    release() {
      if (isDragged && (isFirst || isNear(corners.at(-1), corners[0]))) closeOutline();
    },
  };
}

function closeOutline() {
  if (!tools.outline) return;
  const { pane, corners } = tools.outline;
  tools.outline = null;
  const { plane } = pane;
  const inside = polygonShape(plane, corners);
  const shape = tools.current.name === "trim" ? restOfLesions(plane, plane.sliceOf(patient.labels), inside) : inside;
  drawShape({ plane, shape, layer: "edits", value: tools.value });
}

function dropCorner() {
  tools.outline?.corners.pop();
  if (!tools.outline?.corners.length) tools.outline = null;
  views.redraw();
}

function pickLesion({ plane }, point) {
  const voxel = plane.voxelAt(point);
  if (isInGrid(voxel)) paintLesion(voxel, tools.value, (label) => tools.mayCover(label));
}

function measure({ plane }, start) {
  const ends = [start, start];
  tools.ruler = { axis: plane.axis, slice: plane.head.position[plane.axis], ends };
  views.redraw();
  return { move: (point) => (ends[1] = point) };
}

const isInGrid = (voxel) => voxel.every((index, axis) => index >= 0 && index < patient.shape[axis]);
