// The review: opening patients, following the server, notes and decisions.

const POLL_MS = 2500; // for what another tab or a run has changed, and for a server that is back
const NOTE_PAUSE_MS = 600;

let entries = []; // the list of patients, whose order stays as it was when the page opened
let entry = null; // the one who is shown
let patient = null; // their scans and labels, once they are loaded
let reports = {};
let isLoading = false;
let isPolling = false;
let isDeciding = false;
let hasNewNote = false;
let noteTimer;
let lesionShown = -1;
let changeCount = 0; // of notes and decisions, to tell an answer that one of them has overtaken

// Patients

async function start() {
  showCurtain("Loading …");
  const waiting = outbox.changes.length;
  if (outbox.hasStrays) refusals.push("The unsaved changes are of another folder. Review that on this port to save them.");
  await outbox.send();
  ({ entries } = await server.get("patients"));
  const named = entries.find(({ id }) => `#${encodeURIComponent(id)}` === location.hash);
  setInterval(poll, POLL_MS);
  await open(named ?? entries.find(isUndecided) ?? entries[0]);
  const saved = waiting - outbox.changes.length;
  if (saved && !refusals.length) say(`Saved ${counted(saved, "change")} that had waited in this browser.`);
}

async function open(wanted, position = null) {
  endDrag();
  saveNote();
  [entry, patient, lesionShown, isLoading] = [wanted, null, -1, true];
  tools.outline = tools.ruler = null;
  history.replaceState(null, "", `#${encodeURIComponent(wanted.id)}`);
  byId("note").value = wanted.note;
  views.show(null);
  say();
  showCurtain("Loading …");
  showState();
  byId("patients").querySelector("[aria-current=true]")?.scrollIntoView({ block: "nearest" });
  try {
    await outbox.send();
    takeStatus(await server.get("status", { id: wanted.id }));
    if (entry !== wanted) return;
    if (wanted.failed) return showCurtain(`This patient has no labels. ${wanted.reasons[0]}`);
    const loaded = await Patient.load(wanted.id);
    if (entry !== wanted || patient) return;
    position?.forEach((index, axis) => loaded.head.moveTo(axis, index));
    enter(loaded);
  } catch (error) {
    if (entry === wanted) showCurtain(error.message);
  } finally {
    if (entry === wanted) isLoading = false;
    showState();
  }
}

function enter(loaded) {
  patient = loaded;
  views.show(patient);
  if (tools.label !== BACKGROUND && !patient.classOf(tools.label)) tools.label = patient.classes[0].value;
  if (tools.current.press === pickLesion) tools.current = TOOLS[0]; // or a click to look would delete
  makeChoices();
  showCurtain("");
  showPatient();
  const next = nextUndecided();
  if (next) server.get("patient", { id: next.id }).catch(() => {}); // so that it opens sooner
}

// Not while the server is away: nobody else could be loaded, and this patient would be gone too.
function leaveFor(wanted) {
  if (patient && server.trouble) say("Another patient can be opened once the server is back.");
  else open(wanted);
}

async function reopen() {
  await open(entry, patient?.head.position);
  say("A run has renewed this patient's labels.");
}

function nextUndecided() {
  const here = entries.indexOf(entry);
  return [...entries.slice(here + 1), ...entries.slice(0, here)].find(isUndecided);
}

function stepPatients(steps) {
  leaveFor(entries.at((entries.indexOf(entry) + steps) % entries.length));
}

// Following the server

function takeStatus({ reports: ofReports, ...status }) {
  const own = entries.find(({ id }) => id === status.id);
  const hasOwnNote = (own === entry && hasNewNote) || outbox.changes.some(({ id, kind }) => id === own.id && kind === "note");
  Object.assign(own, status, hasOwnNote && { note: own.note });
  reports = ofReports;
  if (own === entry && !hasOwnNote && byId("note").value !== own.note) byId("note").value = own.note;
  showState();
}

async function poll() {
  if (isPolling) return;
  isPolling = true;
  outbox.send();
  const [asked, count, hadFailed] = [entry, changeCount, entry.failed];
  const status = await server.get("status", { id: asked.id }).catch(() => null);
  isPolling = false;
  if (!status || entry !== asked || count !== changeCount || isLoading || isDeciding) return;
  takeStatus(status);
  if (status.failed || drag) return;
  if (patient ? status.results !== patient.results : hadFailed) return reopen();
  if (!patient) return open(entry);
  if (status.version !== patient.saved.version || patient.isBehind) refreshLabels();
}

// Notes and decisions

function typeNote() {
  hasNewNote = true;
  clearTimeout(noteTimer);
  noteTimer = setTimeout(saveNote, NOTE_PAUSE_MS);
  showState();
}

function saveNote() {
  clearTimeout(noteTimer);
  if (!hasNewNote) return;
  hasNewNote = false;
  changeCount++;
  outbox.add({ kind: "note", id: entry.id, note: byId("note").value, earlier: entry.note });
  entry.note = byId("note").value;
}

// On the voxels that are shown at this moment. The server refuses it if it has any others.
async function decide(verdict) {
  if (isDeciding) return;
  if (tools.outline) return say("Close the outline with Enter first, or drop it with Esc.");
  if (patient.isAwaited) return say("The labels are still being updated. Look at them, and then decide.");
  saveNote();
  const [own, { id, frame, saved }] = [entry, patient];
  const keptAs = own.decision === "accepted" && saved.decidedPath;
  isDeciding = true;
  changeCount++;
  showState();
  try {
    const shown = await patient.checksum();
    await outbox.send();
    if (outbox.changes.some((change) => change.id === id)) throw new Refusal("Nothing was decided: some changes are not saved yet.");
    const status = await server.post("decision", { id, frame, verdict, shown, revision: own.revision });
    const next = verdict && entry === own && nextUndecided();
    if (next) open(next);
    else await patient?.refresh();
    takeStatus(status);
    if (patient) showPatient();
    say(verdict ? afterVerdict(own, next) : afterTakingBack(own, keptAs));
  } catch (error) {
    say(error instanceof Refusal ? error.message : `${error.message} The decision may not have been saved.`);
  } finally {
    isDeciding = false;
    showState();
  }
}

function afterVerdict({ id, decision }, next) {
  const outlook = next ? "" : " All patients are decided. Ctrl-C in the terminal ends the review.";
  return `${capitalized(decision)}: ${id}.${outlook}`;
}

function afterTakingBack({ isEdited }, keptAs) {
  const labels = `These are today's labels${isEdited ? ", with your corrections" : ""}.`;
  return `The decision is taken back. ${labels}${keptAs ? ` The accepted mask is kept as ${keptAs}.` : ""}`;
}

// Showing

function showPatient() {
  showTools();
  showLesions();
  showCompared();
  views.redraw();
  showState();
}

function showState() {
  if (!entry) return;
  if (patient) {
    // This tab knows of its own changes before the server does.
    entry.hasLaterEdits = entry.decision === "accepted" && (patient.saved.hasLaterEdits || patient.local.length > 0);
    entry.isEdited ||= patient.local.length > 0;
  }
  const canDecide = patient && !isDeciding && !server.trouble;
  byId("accept").disabled = byId("reject").disabled = !canDecide;
  byId("reopen").disabled = !canDecide || !entry.decision;
  byId("clear").disabled = !canDecide || !entry.isEdited || entry.decision === "accepted";
  byId("note").disabled = !patient;
  byId("undo").disabled = !patient?.done.length;
  byId("redo").disabled = !patient?.undone.length;
  showEntries();
  showHeading();
  showNotices();
  showSaving();
  document.body.classList.toggle("empty", !patient);
  const isBusy = !patient || isDeciding || outbox.changes.length || patient.local.length;
  document.body.dataset.state = isBusy ? "busy" : "ready";
}

server.onChange = showState;
outbox.onChange = () => {
  if (patient?.isBehind) refreshLabels();
  showState();
};
outbox.onRefused = (change, cause) => {
  refusals = [...new Set([...refusals, `A change to ${change.id} was not saved. ${cause}`])];
  if (change.id !== patient?.id) return;
  patient.forget(change);
  showPatient();
  refreshLabels();
};
window.onbeforeunload = (event) => {
  saveNote();
  if (outbox.changes.length) event.preventDefault();
};
