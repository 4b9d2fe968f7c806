// What all of the page's scripts use.

const BACKGROUND = 255; // in a layer, where 0 is untouched
const PALETTE = document.body.dataset.palette.split(" ");
const [FIRST_MERGED, MERGED_COLOR] = document.body.dataset.merged.split(" "); // of classes that share a label
const NO_LESION_COLOR = "#ff6ad5";

const byId = (id) => document.getElementById(id);

// Of a class. 0 and BACKGROUND are no lesion.
function colorOf(label) {
  if (label % BACKGROUND === 0) return NO_LESION_COLOR;
  return label >= Number(FIRST_MERGED) ? MERGED_COLOR : PALETTE[(label - 1) % PALETTE.length];
}

const clamp = (value, lowest, highest) => Math.max(lowest, Math.min(highest, value));
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const capitalized = (text) => text[0].toUpperCase() + text.slice(1);
const titleOf = (className) => capitalized(className).replaceAll("_", " ");
const inMl = (ml) => `${ml.toFixed(ml === 0 || ml >= 1 ? 1 : ml >= 0.01 ? 2 : 3)} ml`;

// An element with these properties and children. Text always goes in as text.
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Only if they differ, since a button that is replaced while it is pressed loses its click.
function showChildren(parent, children) {
  const isSame = (child, index) => child.isEqualNode(parent.children[index]);
  if (children.length !== parent.children.length || !children.every(isSame)) parent.replaceChildren(...children);
}

function swatch(color) {
  return element("i", { className: "swatch", style: `background: ${color}` });
}
