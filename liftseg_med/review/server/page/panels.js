// The lists and texts around the planes.

const MARKS = { accepted: "✓", rejected: "✗", outdated: "↻", failed: "–", doubtful: "!", "": "" };
const MESSAGE_MS = 7000;

const isUndecided = (entry) => !entry.failed && !["accepted", "rejected"].includes(entry.decision);

function showPatients(entries, current, open) {
  const wanted = byId("filter").value.trim().toLowerCase();
  const lines = entries
    .filter((entry) => entry.id.toLowerCase().includes(wanted))
    .map((entry) => {
      const state = entry.failed ? "failed" : entry.decision || (entry.reasons.length ? "doubtful" : "");
      const button = element(
        "button",
        { onclick: () => open(entry), title: `${entry.id} ${state}`, ariaCurrent: entry === current },
        element("span", { className: `mark ${state}` }, MARKS[state]),
        element("span", { className: "id" }, entry.id),
        element("span", { className: "soft" }, `${entry.hasScribbles ? "✎ " : ""}${entry.expectedDice?.toFixed(2) ?? ""}`),
      );
      return element("li", {}, button);
    });
  byId("patients").replaceChildren(...lines);

  const labelled = entries.filter((entry) => !entry.failed).length;
  const decided = labelled - entries.filter(isUndecided).length;
  Object.assign(byId("progress"), { max: labelled || 1, value: decided });
  const isRanked = entries.some((entry) => entry.expectedDice !== null);
  byId("count").textContent = `${decided} of ${labelled} decided. ${isRanked ? "Most doubtful" : "Warnings"} first.`;
}

function showHeading(entry) {
  byId("patient").textContent = entry.id;
  Object.assign(byId("decision"), { textContent: entry.decision, className: `badge ${entry.decision}` });
  byId("expected").textContent = entry.expectedDice === null ? "" : `Expected Dice ${entry.expectedDice.toFixed(2)}`;
  byId("reasons").replaceChildren(...(entry.failed ? [] : entry.reasons).map((text) => element("li", {}, text)));
}

// The tools of a patient, each with the scribble that it draws and its key.
function toolsOf({ classes }) {
  return [
    { stroke: LOOK, title: "Look", key: "v" },
    ...classes.map((name, index) => ({
      scribble: index + 1,
      title: name[0].toUpperCase() + name.slice(1).replaceAll("_", " "),
      key: index < 9 ? String(index + 1) : "",
    })),
    { stroke: BACKGROUND, title: "No lesion", key: "0" },
    { stroke: ERASER, title: "Erase scribbles", key: "e" },
  ];
}

function showTools(patient, chosen, choose) {
  const buttons = toolsOf(patient).map(({ scribble, title, key }) => {
    const swatch = element("i");
    if (scribble !== LOOK && scribble !== ERASER) swatch.style.background = colorOf(scribble);
    const ml = patient.classMl[scribble - 1];
    return element(
      "button",
      { onclick: () => choose(scribble), ariaPressed: scribble === chosen },
      swatch,
      element("span", { className: "title" }, title),
      element("span", { className: "soft" }, ml === undefined ? "" : `${ml.toFixed(1)} ml`),
      element("kbd", { hidden: !key }, key.toUpperCase()),
    );
  });
  byId("tools").replaceChildren(...buttons);
}

function showLesions({ lesions, lesionCount }, goTo) {
  byId("lesion-count").textContent = lesionCount === 1 ? "1 lesion" : `${lesionCount || "No"} lesions`;
  const lines = lesions.map(({ ml, mm }, index) => {
    const size = element("span", { className: "soft" }, `${ml.toFixed(ml < 1 ? 2 : 1)} ml · ${mm.toFixed(0)} mm`);
    return element("li", {}, element("button", { onclick: () => goTo(index) }, `Lesion ${index + 1}`, size));
  });
  byId("lesions").replaceChildren(...lines);
}

// In place of the planes. Without a text, they show.
function showCurtain(text) {
  Object.assign(byId("curtain"), { textContent: text, hidden: !text });
}

let messageTimer;

function showMessage(text) {
  Object.assign(byId("message"), { textContent: text, hidden: false });
  clearTimeout(messageTimer);
  messageTimer = setTimeout(() => (byId("message").hidden = true), MESSAGE_MS);
}
