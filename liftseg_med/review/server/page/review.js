// The review: opening patients, saving scribbles and decisions, and the keys for all of it.

const POLL_MS = 3000; // for what another tab or a run has changed
const NOTE_PAUSE_MS = 600;

const server = new Connection();
const views = new Views();
const histories = new Map(); // for each patient, the scribbles that can be undone and redone

let entries = []; // the list of patients, whose order stays as it was when the page opened
let entry = null; // the one who is shown
let patient = null; // their scans and labels, once they are loaded
let reports = {};
let isCorrecting = false;
let isDeciding = false;
let hasNewNote = false;
let noteTimer;
let lesionShown = -1;

// Patients

async function open(wanted, position = null) {
  saveNote();
  [entry, patient, lesionShown] = [wanted, null, -1];
  history.replaceState(null, "", `#${encodeURIComponent(wanted.id)}`);
  byId("note").value = wanted.note;
  views.show(null);
  showCurtain("Loading …");
  showEntries();
  byId("patients").querySelector("[aria-current=true]")?.scrollIntoView({ block: "nearest" });
  try {
    await server.allSaved();
    takeStatus(await server.get("status", { id: wanted.id }));
    if (entry !== wanted) return;
    if (wanted.failed) return showCurtain(`This patient has no labels. ${wanted.reasons[0]}`);
    const loaded = await load(wanted.id, position);
    if (entry !== wanted) return;
    patient = loaded;
    views.show(patient);
    if (!toolsOf(patient).some((tool) => tool.scribble === views.tool)) views.tool = LOOK;
    showCurtain("");
    showPatient();
    const next = nextUndecided();
    if (next) server.get("patient", { id: next.id }).catch(() => {}); // so that it opens at once
  } catch (error) {
    if (entry === wanted) showCurtain(explain(error));
  }
}

async function load(id, position) {
  const described = await server.get("patient", { id });
  const { frame, channels, shape, spacing, start } = described;
  const [scans, labels] = await Promise.all([
    Promise.all(channels.map((channel) => server.getScan(id, channel))),
    getLabels(id, frame),
  ]);
  const key = JSON.stringify([id, frame, shape, described.origin]); // all that indices rest on
  if (!histories.has(key)) histories.set(key, { done: [], undone: [] });
  const head = new Head(shape, spacing, start);
  position?.forEach((index, axis) => head.moveTo(axis, index));
  return {
    ...described,
    ...labels,
    ...histories.get(key),
    id,
    head,
    scans,
    automatic: await unpackLabels(described.automatic),
    sheetScribbles: await unpackLabels(described.sheetScribbles),
  };
}

async function getLabels(id, frame) {
  const answer = await server.get("labels", { id, frame });
  return { ...answer, labels: await unpackLabels(answer.labels), scribbles: await unpackLabels(answer.scribbles) };
}

// Fetch the labels that the saved scribbles give, and again if more were drawn meanwhile.
async function followScribbles() {
  if (isCorrecting) return;
  isCorrecting = true;
  showState();
  try {
    while (patient?.isBehind) {
      const shown = patient;
      await server.allSaved();
      shown.isBehind = false;
      const { scribbles, ...labels } = await getLabels(shown.id, shown.frame);
      if (labels.results !== shown.results) return shown === patient && reopen();
      Object.assign(shown, labels);
      if (!shown.isBehind && !views.scribbling) shown.scribbles = scribbles;
      if (shown === patient) showPatient();
    }
  } catch (error) {
    showMessage(explain(error));
  } finally {
    isCorrecting = false;
    showState();
  }
}

function reopen() {
  showMessage("A run has renewed this patient's labels.");
  open(entry, patient?.head.position);
}

function takeStatus({ reports: ofReports, ...status }) {
  const own = entries.find(({ id }) => id === status.id);
  if (status.revision < own.revision) return; // a later answer has overtaken this one
  const drawn = () => JSON.stringify([own.decision, own.hasScribbles, own.failed, own.reasons]);
  const before = drawn();
  Object.assign(own, status);
  reports = ofReports;
  if (own === entry && !hasNewNote && server.unsaved === 0) byId("note").value = own.note;
  if (drawn() !== before) showEntries();
  showState();
}

async function poll() {
  const isIdle = () => !server.unsaved && !isCorrecting && !views.scribbling && !hasNewNote;
  const [asked, shown, version, hadFailed] = [entry, patient, patient?.version, entry?.failed];
  if (!asked || document.hidden || !isIdle()) return;
  const status = await server.get("status", { id: asked.id }).catch(() => null);
  if (!status || entry !== asked || patient !== shown || patient?.version !== version || !isIdle()) return;
  takeStatus(status);
  if (status.failed) return;
  if (patient ? status.results !== patient.results : hadFailed) return reopen();
  if (patient && status.version !== version) {
    patient.isBehind = true;
    followScribbles();
  }
}

function nextUndecided() {
  const here = entries.indexOf(entry);
  return [...entries.slice(here + 1), ...entries.slice(0, here)].find(isUndecided);
}

function stepPatients(steps) {
  open(entries.at((entries.indexOf(entry) + steps) % entries.length));
}

// Scribbles

// `change` has the voxels' indices and their new values. `onlyOver` is as in review/open_patient.py.
function paint(change, onlyOver, onSaved) {
  const shown = patient;
  const { id, frame, origin, head } = shown;
  const voxels = change.indices.map((index) =>
    origin.map((first, axis) => first + (Math.floor(index / head.strides[axis]) % head.shape[axis])),
  );
  change.indices.forEach((index, i) => (shown.scribbles[index] = change.values[i]));
  const message = () => ({ id, frame, voxels, values: change.values, only_over: onlyOver });
  server.save("scribbles", message, onSaved).catch((error) => showMessage(explain(error)));
  shown.isBehind = true;
  views.redraw();
  followScribbles();
}

views.onScribble = (indices) => {
  const change = { indices, values: indices.map((index) => patient.scribbles[index]) };
  const { done, undone } = patient;
  undone.length = 0;
  paint(change, null, ({ before }) => done.push({ ...change, before }));
};

// Take back the last change of one list, and put its opposite on the other.
async function revert(from, to) {
  const shown = patient;
  await server.allSaved();
  const change = shown === patient && shown[from].pop();
  if (!change) return;
  const opposite = { ...change, values: change.before, before: change.values };
  shown[to].push(opposite);
  paint(opposite, change.values);
}

// Decisions

function saveNote() {
  clearTimeout(noteTimer);
  if (!hasNewNote) return;
  hasNewNote = false;
  const [own, note, { id, frame }] = [entry, byId("note").value, patient];
  const message = () => ({ id, frame, note, revision: own.revision });
  server.save("note", message, takeStatus).catch(async (error) => {
    // The other tab's decision stands, and both notes are kept.
    const status = await server.get("status", { id });
    takeStatus(status);
    showMessage(explain(error));
    const both = [status.note, note].filter(Boolean).join(" / ").slice(-byId("note").maxLength);
    await server.save("note", () => ({ ...message(), note: both }), takeStatus);
    if (entry === own) byId("note").value = both;
  });
}

async function decide(verdict) {
  saveNote();
  const [own, note, { id, frame, version }] = [entry, byId("note").value, patient];
  const message = () => ({ id, frame, version, verdict, note, revision: own.revision });
  isDeciding = true;
  try {
    await server.save("decision", message, takeStatus);
    if (!verdict || entry !== own) return;
    const next = nextUndecided();
    if (next) open(next);
    else showMessage("All patients are decided. Ctrl-C in the terminal ends the review.");
  } catch (error) {
    showMessage(explain(error));
    poll();
  } finally {
    isDeciding = false;
    showState();
  }
}

// Showing

const explain = (error) => (error instanceof TypeError ? "The server does not answer." : error.message);

function showEntries() {
  showPatients(entries, entry, open);
  showHeading(entry);
  showState();
}

function showPatient() {
  showTools(patient, views.tool, chooseTool);
  showLesions(patient, goToLesion);
  views.redraw();
  showState();
}

function showState() {
  const isBusy = !patient || isCorrecting || isDeciding;
  byId("accept").disabled = byId("reject").disabled = isBusy;
  byId("reopen").disabled = isBusy || !entry.decision;
  byId("note").disabled = !patient;
  byId("undo").disabled = !patient || !(patient.done.length || server.unsaved);
  byId("redo").disabled = !patient?.undone.length;
  byId("saved").textContent = describeState();
  byId("saved").classList.toggle("failed", Boolean(server.trouble));
  document.body.dataset.state = isBusy || server.unsaved ? "busy" : "ready";
}

function describeState() {
  if (server.trouble) return `NOT SAVED. ${server.trouble} Trying again …`;
  if (server.unsaved || hasNewNote) return "Saving …";
  if (isCorrecting) return "Correcting …";
  if (patient && entry.failed) return "Saved. A run is renewing this patient";
  if (reports.trouble) return `Saved. The reports are waiting: ${reports.trouble}`;
  return reports.isBehind ? "Saved. The reports will follow" : "All saved";
}

function chooseTool(scribble) {
  views.tool = scribble;
  showPatient();
}

function goToLesion(index) {
  if (!patient.lesions.length) return;
  lesionShown = index % patient.lesions.length;
  views.goTo(patient.lesions[lesionShown].voxel);
}

function setBrush(mm) {
  byId("size").value = mm;
  views.brushMm = Number(byId("size").value);
  byId("size-mm").value = `${views.brushMm} mm`;
  views.redraw();
}

// Keys and controls

const click = (id) => () => byId(id).click();
const ALWAYS = { n: () => stepPatients(1), p: () => stepPatients(-1), "?": click("help-button") };
const WITH_PATIENT = {
  arrowup: () => views.step(1),
  arrowdown: () => views.step(-1),
  arrowright: () => views.step(1),
  arrowleft: () => views.step(-1),
  "+": () => views.zoom(1.3),
  "=": () => views.zoom(1.3),
  "-": () => views.zoom(1 / 1.3),
  ".": () => views.moveWindow(60, 0),
  ",": () => views.moveWindow(-60, 0),
  ">": () => views.moveWindow(0, 120),
  "<": () => views.moveWindow(0, -120),
  "]": () => setBrush(views.brushMm + 1),
  "[": () => setBrush(views.brushMm - 1),
  escape: () => chooseTool(LOOK),
  r: () => views.reset(),
  c: () => views.showChannel(views.channel + 1),
  f: () => views.enlarge(),
  l: () => goToLesion(lesionShown + 1),
  t: () => byId("note").focus(),
  o: click("overlay"),
  b: click("automatic"),
  z: click("undo"),
  y: click("redo"),
  a: click("accept"),
  x: click("reject"),
  u: click("reopen"),
};
const PANS = { arrowup: [0, -5], arrowdown: [0, 5], arrowleft: [-5, 0], arrowright: [5, 0] };

function actionOf(event) {
  const key = event.key.toLowerCase();
  const isCommand = (event.ctrlKey || event.metaKey) && !event.altKey; // AltGr types [ and ]
  if (!patient) return !isCommand && ALWAYS[key];
  if (key === "z" && event.shiftKey) return WITH_PATIENT.y;
  if (isCommand) return ["z", "y"].includes(key) && WITH_PATIENT[key];
  if (event.repeat && ["a", "x"].includes(key)) return null; // or a held key would decide on all
  if (event.shiftKey && PANS[key]) return () => views.pan(...PANS[key]);
  const tool = toolsOf(patient).find((one) => one.key === key);
  return tool ? () => chooseTool(tool.scribble) : (ALWAYS[key] ?? WITH_PATIENT[key]);
}

document.onkeydown = (event) => {
  if (byId("help").open || views.scribbling) return;
  if (event.target.matches("textarea, [type=search]")) {
    if (event.key === "Escape") event.target.blur();
    return;
  }
  if (event.target.matches("[type=range]:focus-visible") && event.key.startsWith("Arrow")) return;
  const action = actionOf(event);
  if (!action) return;
  event.preventDefault();
  action();
};

byId("help-button").onclick = () => byId("help").showModal();
byId("filter").oninput = showEntries;
byId("size").oninput = ({ target }) => setBrush(target.value);
byId("overlay").onchange = byId("automatic").onchange = () => views.redraw();
byId("undo").onclick = () => revert("done", "undone");
byId("redo").onclick = () => revert("undone", "done");
byId("accept").onclick = () => decide("accepted");
byId("reject").onclick = () => decide("rejected");
byId("reopen").onclick = () => decide(null);
byId("note").onblur = saveNote;
byId("note").oninput = () => {
  hasNewNote = true;
  clearTimeout(noteTimer);
  noteTimer = setTimeout(saveNote, NOTE_PAUSE_MS);
  showState();
};
byId("level").oninput = byId("width").oninput = () => {
  if (patient) views.setWindow(Number(byId("level").value), Number(byId("width").value));
};
views.onChange = () => {
  if (!patient) return;
  const { low, high } = views.window;
  [byId("level").value, byId("width").value] = [(low + high) / 2, high - low];
};
server.onChange = showState;
window.onbeforeunload = (event) => {
  saveNote();
  if (server.unsaved) event.preventDefault();
};

setBrush(views.brushMm);
showCurtain("Loading …");
server.get("patients").then(
  (listed) => {
    entries = listed;
    const named = entries.find(({ id }) => `#${encodeURIComponent(id)}` === location.hash);
    open(named ?? entries.find(isUndecided) ?? entries[0]);
    setInterval(poll, POLL_MS);
  },
  (error) => showCurtain(explain(error)),
);
