// From what a tool covers to a change of the patient, and from a saved change to the new labels.

// A removal is large if it exceeds either.
const LARGE_SHARE = 0.2;
const LARGE_ML = 10;

let isRefreshing = false;

const isLarge = (removedMl, ofMl) => removedMl > Math.min(LARGE_ML, LARGE_SHARE * ofMl);

const afterFrame = (act) => requestAnimationFrame(() => setTimeout(act));

// The pane that the user looks at shows it first, and the rest of the page follows.
function change(fields) {
  const made = patient.add(fields);
  say();
  showState();
  views.redraw(views.activePane);
  afterFrame(() => patient && showPatient());
  return made;
}

// An exact edit that reaches beyond the slice says what it did.
function editInDepth(name, runs) {
  const [edited, before] = [patient, patient.labels];
  const made = change({ kind: "edits", runs });
  afterFrame(() => patient === edited && patient.done.at(-1) === made.key && sayEffect(name, patient.effectOf(before)));
  return made;
}

// Add the indices of the voxels under a shape to a list.
function addCovered(indices, plane, shape, slice, mayCover) {
  for (const pixel of pixelsOf(shape)) {
    const index = plane.indexOf(pixel, slice);
    if (mayCover(patient.labels[index])) indices.push(index);
  }
  return indices;
}

function drawShape({ plane, shape, layer, value }) {
  const slice = patient.head.position[plane.axis];
  const indices = addCovered([], plane, shape, slice, (label) => layer === "scribbles" || tools.mayCover(label));
  if (!indices.length) {
    views.redraw();
    return say(shape.includes(1) ? "Nothing there is of the class under “Only over”." : "");
  }
  const isIdle = layer === "edits" && indices.every((index) => patient.labels[index] === value % BACKGROUND);
  const { key } = change({ kind: layer, runs: runsOf(indices, () => value) });
  if (isIdle && tools.over !== "any") say("That changed no label. See “Only over”.");
  views.follow(plane, shape);
  if (layer === "edits") patient.drawn.push({ key, plane, slice, shape, value });
  showInterpolation();
}

function paintLesion(voxel, value, mayCover) {
  const isInside = (label) => label > 0 && mayCover(label);
  const runs = connectedRuns(patient.labels, patient.shape, [patient.head.indexOf(voxel)], isInside, value);
  if (runs.length) editInDepth(value === BACKGROUND ? "Deleted" : "Relabelled", runs);
  else say(tools.over === "any" ? "There is no lesion there." : "There is no lesion of the class under “Only over” there.");
}

// Interpolation

// What was drawn with the present class in the plane last drawn in, and not yet filled between.
function shapesToJoin() {
  const { drawn, done } = patient;
  const open = drawn.filter(({ key, value, joinedBy }) => value === tools.value && done.includes(key) && !done.includes(joinedBy));
  return open.filter(({ plane }) => plane === open.at(-1).plane);
}

function interpolate() {
  const shapes = shapesToJoin();
  const [{ plane, value }] = shapes;
  const bySlice = new Map();
  for (const { slice, shape } of shapes) {
    if (!bySlice.has(slice)) bySlice.set(slice, emptyShape(plane));
    const [union, labels] = [bySlice.get(slice), plane.sliceOf(patient.labels, slice)];
    // What was trimmed since is left out, but not what "Only over" has spared.
    for (const pixel of pixelsOf(shape)) {
      if (labels[pixel] === value % BACKGROUND || !tools.mayCover(labels[pixel])) union[pixel] = 1;
    }
  }
  const indices = [];
  for (const [slice, shape] of shapesBetween(plane, bySlice)) {
    addCovered(indices, plane, shape, slice, (label) => tools.mayCover(label));
  }
  if (!indices.length) return say("Nothing to fill: the shapes must overlap, and have slices between them.");
  const { key } = editInDepth("Filled between", runsOf(indices, () => value));
  for (const shape of shapes) shape.joinedBy = key;
  showInterpolation();
}

// Going back

function undo() {
  if (patient.done.length) change({ kind: "undo", step: patient.done.at(-1) });
}

function redo() {
  if (patient.undone.length) change({ kind: "redo", step: patient.undone.at(-1) });
}

function startAgain() {
  change({ kind: "clear" });
  say("All scribbles and edits are removed. Undo brings them back.");
}

function returnToAccepted() {
  const { labels, decidedMask } = patient;
  const runs = runsOf(differences(labels, decidedMask), (index) => decidedMask[index] || BACKGROUND);
  editInDepth("Back to the accepted mask", runs);
}

// The saved labels

// Fetch them, and again for as long as more changes have been saved meanwhile.
async function refreshLabels() {
  if (isRefreshing || !patient) return;
  isRefreshing = true;
  try {
    do {
      const shown = patient;
      const { gained, before } = await shown.refresh();
      if (shown !== patient) continue;
      if (shown.saved.results !== shown.results) return reopen();
      const scribble = gained.find(({ kind, key }) => kind === "scribbles" && shown.done.includes(key));
      if (scribble) showScribbleEffect(scribble, before);
      showPatient();
    } while (patient?.isBehind);
  } catch (error) {
    if (!server.trouble) say(error.message); // the next poll tries again
  } finally {
    isRefreshing = false;
    showState();
  }
}

function showScribbleEffect({ key }, before) {
  patient.effect = patient.effectOf(before);
  sayEffect("The scribble", patient.effect);
  const [added, removed] = patient.effect.ml;
  const earlierMl = patient.totalMl + removed - added;
  if (!isLarge(removed, earlierMl)) return;
  endDrag();
  askAboutRemoval(removed, earlierMl, () => {
    while (patient?.done.includes(key)) undo();
  });
}
