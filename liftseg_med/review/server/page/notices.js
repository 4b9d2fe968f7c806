// What the page tells its user. None of it moves the planes, in which they may be drawing.

let refusals = []; // of changes, until the user has seen them

// In place of the tool's hint, until the next change or tool.
function say(...parts) {
  byId("message").replaceChildren(...parts);
  byId("hint").hidden = Boolean(byId("message").textContent);
}

function sayEffect(name, effect) {
  const { ml, slices } = effect;
  if (!slices) return say(`${name}: nothing changed.${effect === patient.effect ? " Exact edits hold against scribbles." : ""}`);
  const parts = ["added", "removed", "of another class"].flatMap((what, kind) => {
    const key = effect === patient.effect ? [swatch(EFFECT_COLORS[kind]), " "] : [];
    return ml[kind] ? [...key, element("b", {}, inMl(ml[kind])), ` ${what}, `] : [];
  });
  say(`${name}: `, ...parts, `on ${counted(slices, "axial slice")}.`);
}

function askAboutRemoval(removedMl, ofMl, takeBack) {
  const percent = Math.round((100 * removedMl) / ofMl);
  byId("removal-text").textContent = `That scribble removed ${inMl(removedMl)}: ${percent}% of all that was labelled.`;
  byId("removal-undo").onclick = takeBack;
  byId("removal").showModal();
}

// What holds for this patient, beside the buttons that decide on them.
function showNotices() {
  const notices = refusals.map((text) => notice("bad", text, ["Dismiss", dismissRefusals]));
  if (patient) notices.push(...noticesOfLabels());
  const warnings = new Set(entry.failed ? [] : [...entry.reasons, ...(patient?.saved.warnings ?? [])]);
  showChildren(byId("notices"), [...notices, ...[...warnings].map((text) => notice("", capitalized(text)))]);
}

function* noticesOfLabels() {
  const { decision, hasLaterEdits, hasNewLabels } = entry;
  if (patient.subset) yield notice("plain", `Segmented ${patient.subset}.`);
  if (hasLaterEdits) {
    const text = "Edited after it was accepted. The results keep the accepted mask until you accept again.";
    yield notice("", text, ["Back to the accepted mask", returnToAccepted]);
  }
  if (hasNewLabels && decision !== "outdated") {
    const shown = decision === "rejected" ? " These are the new ones." : hasLaterEdits ? "" : " This is the accepted mask.";
    const compared = decision === "accepted" ? "automatic" : "decided";
    const both = compared === "automatic" || patient.decidedMask ? [["Show both", () => compareWith(compared)]] : [];
    const text = `The automatic labels have changed since this was ${decision}.${shown}`;
    yield notice("", text, ...both, ["Take the new labels", () => decide(null)]);
  }
  const { scribbledAwayMl } = patient.saved;
  if (!isDecided(entry) && isLarge(scribbledAwayMl, patient.automaticMl)) {
    const text = `Scribbles have removed ${inMl(scribbledAwayMl)} of the automatic ${inMl(patient.automaticMl)}.`;
    yield notice("", text, ["Show both", () => compareWith("automatic")]);
  }
}

// Each action is a title and what it does.
function notice(kind, text, ...actions) {
  const buttons = actions.map(([title, onclick]) => element("button", { className: "link", onclick }, title));
  return element("li", { className: kind }, element("p", {}, text), ...buttons);
}

function dismissRefusals() {
  refusals = [];
  showState();
}

// Whether the work is on the disk

function showSaving() {
  const unsaved = outbox.changes.length + hasNewNote;
  const trouble = server.trouble || outbox.obstacle;
  byId("saved").textContent = describeSaving(unsaved);
  byId("saved").title = reports.trouble ?? "";
  byId("saved").classList.toggle("failed", Boolean(trouble) || refusals.length > 0);
  byId("trouble").hidden = !trouble;
  byId("mending").hidden = !server.trouble;
  const place = outbox.isStored ? "in this browser" : "only while this tab is open";
  const kept = unsaved ? `${counted(unsaved, "change")} not saved, and kept ${place}.` : "What you draw now waits in this browser.";
  byId("trouble-text").textContent = `${trouble} ${kept}`;
}

function describeSaving(unsaved) {
  if (server.trouble || outbox.obstacle) return unsaved ? "NOT SAVED" : "No connection";
  if (refusals.length) return "A change was refused";
  if (unsaved || isDeciding) return "Saving …";
  if (patient?.isAwaited) return "Updating the labels …";
  if (patient && entry.failed) return "Saved. A run is renewing this patient";
  if (reports.trouble) return `Saved. The reports are waiting: ${reports.trouble}`;
  return reports.isBehind ? "Saved. The reports will follow" : "All saved";
}

// Go on with a restarted server, from the line that it printed.
async function reconnect(text) {
  const address = /http:\/\/(127\.0\.0\.1|localhost):\d{1,5}\/\?token=[\w-]+/.exec(text);
  if (!address) throw new Error("Paste the whole address, with its token.");
  const url = new URL(address[0]);
  saveNote();
  if (url.port !== location.port) return outbox.handOverTo(url);
  await server.renew(url.searchParams.get("token"));
  byId("address").value = "";
  await poll();
}
