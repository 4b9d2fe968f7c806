// The lists and controls around the planes.

const MARKS = {
  accepted: ["✓", "accepted"],
  edited: ["✎", "edited after it was accepted"],
  rejected: ["✗", "rejected"],
  outdated: ["↻", "the accepted mask no longer counts"],
  failed: ["–", "no labels"],
  doubtful: ["!", "check first"],
  "": ["", "undecided"],
};

const isDecided = (entry) => ["accepted", "rejected"].includes(entry.decision) && !entry.hasLaterEdits && !entry.tellsLess;
const isUndecided = (entry) => !entry.failed && !isDecided(entry);
const soft = (text) => element("span", { className: "soft" }, text);

function stateOf({ failed, hasLaterEdits, decision, reasons, isUnsure }) {
  if (failed || hasLaterEdits) return failed ? "failed" : "edited";
  return decision || (reasons.length || isUnsure ? "doubtful" : "");
}

function remarkOn({ hasLaterEdits, hasNewLabels, isEdited, expectedDice }) {
  if (hasLaterEdits) return element("span", { className: "soft edited" }, "edited since");
  return soft(hasNewLabels ? "new labels" : `${isEdited ? "✎ " : ""}${expectedDice?.toFixed(2) ?? ""}`);
}

function showEntries() {
  const wanted = byId("filter").value.trim().toLowerCase();
  const lines = entries
    .filter(({ id }) => id.toLowerCase().includes(wanted))
    .map((one) => {
      const [mark, meaning] = MARKS[stateOf(one)];
      const button = element(
        "button",
        { onclick: () => leaveFor(one), title: `${one.id}: ${meaning}`, ariaCurrent: one === entry },
        element("span", { className: `mark ${stateOf(one)}` }, mark),
        element("span", { className: "id" }, one.id),
        remarkOn(one),
      );
      return element("li", {}, button);
    });
  showChildren(byId("patients"), lines);

  const labelled = entries.filter(({ failed }) => !failed).length;
  const decided = labelled - entries.filter(isUndecided).length;
  Object.assign(byId("progress"), { max: labelled || 1, value: decided });
  const edited = entries.filter(({ hasLaterEdits }) => hasLaterEdits).length;
  const isRanked = entries.some(({ expectedDice }) => expectedDice !== null);
  const remark = edited ? `${edited} edited since` : `${isRanked ? "doubtful" : "warnings"} first`;
  byId("count").textContent = `${decided} of ${labelled} decided · ${remark}`;
  byId("count").classList.toggle("edited", edited > 0);
}

function showHeading() {
  const { id, decision, hasLaterEdits, expectedDice, isUnsure } = entry;
  byId("patient").textContent = id;
  byId("decision").textContent = hasLaterEdits ? "edited since accepted" : decision;
  byId("decision").className = `badge ${hasLaterEdits ? "edited" : decision}`;
  byId("expected").textContent = expectedDice === null ? "" : `Expected Dice ${expectedDice.toFixed(2)}`;
  byId("expected").classList.toggle("doubtful", isUnsure);
}

// Tools

function makeTools() {
  const buttons = TOOLS.map((tool) => {
    const icon = byId("icon").content.firstElementChild.cloneNode(true);
    icon.firstElementChild.setAttribute("d", tool.icon);
    const properties = { id: `tool-${tool.name}`, title: tool.hint, onclick: () => chooseTool(tool) };
    return element("button", properties, icon, tool.title, element("kbd", {}, tool.key.toUpperCase()));
  });
  byId("tools").replaceChildren(...buttons);
}

// "Only over" starts anew with each patient, so that a forgotten choice spares nothing.
function makeChoices() {
  const classes = patient.classes.map(({ name, value }) => new Option(titleOf(name), value));
  const ofAll = [new Option("Anything", "any"), new Option("No lesion", 0)];
  byId("over").replaceChildren(...ofAll, ...(classes.length > 1 ? [new Option("Any lesion", "lesion")] : []), ...classes);
  tools.over = "any";
}

function showTools() {
  const { current } = tools;
  for (const tool of TOOLS) byId(`tool-${tool.name}`).ariaPressed = tool === current;
  const choices = patient.classes.map(({ name, value }, index) => [value, titleOf(name), inMl(patient.saved.classMl[index])]);
  const buttons = [...choices, [BACKGROUND, "No lesion", ""]].map(([label, title, ml]) => {
    const key = patient.classOf(label)?.key ?? 0;
    return element(
      "button",
      { onclick: () => chooseLabel(label), ariaPressed: Boolean(current.hasClass) && label === tools.label },
      swatch(colorOf(label)),
      element("span", { className: "id" }, title),
      soft(ml),
      element("kbd", { hidden: key > 9 }, key),
    );
  });
  showChildren(byId("classes"), buttons);

  const size = Number(byId("size").value);
  byId("size-text").value = size === 1 ? "1 voxel" : `${Number((2 * tools.radiusMm).toFixed(1))} mm`;
  byId("over").disabled = current.layer === "scribbles";
  byId("over").classList.toggle("narrowed", tools.over !== "any");
  showInterpolation();
  byId("hint").textContent = current.hint;
}

function showInterpolation() {
  const slices = new Set(shapesToJoin().map(({ plane, slice }) => patient.sliceNumbers[plane.axis][slice]));
  byId("interpolate").disabled = slices.size < 2;
  const span = slices.size < 2 ? "drawn slices" : `slices ${Math.min(...slices)}–${Math.max(...slices)}`;
  byId("interpolate").firstElementChild.textContent = `Fill between ${span}`;
}

// The labels

function showCompared() {
  const [, , option] = byId("compare").options;
  option.hidden = option.disabled = !patient.decidedMask;
  option.textContent = `${capitalized(entry.decision || "decided")} mask`;
  if (option.selected && option.hidden) byId("compare").value = "";
}

function showLesions() {
  const { lesions, lesionCount } = patient.saved;
  const [total, automatic] = [inMl(patient.totalMl), inMl(patient.automaticMl)];
  byId("lesion-count").textContent = `${counted(lesionCount, "lesion")} · ${total}`;
  byId("automatic-ml").textContent = total === automatic ? "" : `Automatic: ${automatic}`;
  const lines = lesions.map(({ ml, mm }, index) => {
    const name = `Lesion ${index + 1}`;
    const title = `Delete ${name.toLowerCase()}`;
    const onclick = () => paintLesion(patient.saved.lesions[index].voxel, BACKGROUND, () => true);
    return element(
      "li",
      {},
      element("button", { onclick: () => goToLesion(index), ariaCurrent: index === lesionShown }, name, soft(`${inMl(ml)} · ${mm.toFixed(0)} mm`)),
      // Until the list has followed a change, its line may stand for another lesion.
      element("button", { className: "remove", title, ariaLabel: title, onclick, disabled: patient.local.length > 0 }, "×"),
    );
  });
  showChildren(byId("lesions"), lines);
}

// The voxel under the pointer, or else under the crosshair: its place in the file, class and intensities.
function showVoxel() {
  const { head, sliceNumbers, channels, labels } = patient;
  const voxel = views.hover ? views.hover.pane.plane.voxelAt(views.hover.point) : head.position;
  if (!isInGrid(voxel)) return byId("voxel").replaceChildren();
  const index = head.indexOf(voxel);
  const place = voxel.map((at, axis) => `${["ax", "cor", "sag"][axis]} ${sliceNumbers[axis][at]}`).join(" · ");
  const values = channels.map(({ name }, channel) => element("span", {}, soft(`${name.toUpperCase()} `), patient.intensityAt(index, channel)));
  const label = labels[index] ? [element("span", {}, swatch(colorOf(labels[index])), ` ${titleOf(patient.classOf(labels[index]).name)}`)] : [];
  byId("voxel").replaceChildren(soft(place), ...values, ...label);
}

// In place of the planes. Without a text, they show.
function showCurtain(text) {
  Object.assign(byId("curtain"), { textContent: text, hidden: !text });
}
