// Sorts and filters the table of patients. Its first column has the thumbnails.
(() => {
  const ID_COLUMN = 1;
  const STATUS_COLUMN = 2;

  const body = document.querySelector("#patients tbody");
  const headings = [...document.querySelectorAll("#patients th")];
  const searchBox = document.getElementById("filter");
  const stateChoice = document.getElementById("state");
  const counter = document.getElementById("shown");
  const alphabet = new Intl.Collator(undefined, { numeric: true });
  const patients = [...body.rows].map((row) => ({
    row,
    texts: [...row.cells].map((cell) => cell.textContent.trim()),
  }));

  function filter() {
    const wanted = searchBox.value.trim().toLowerCase();
    for (const { row, texts } of patients) {
      const searched = `${texts[ID_COLUMN]} ${texts[STATUS_COLUMN]}`.toLowerCase();
      const hasState = stateChoice.value === "" || row.dataset.state === stateChoice.value;
      row.hidden = !(hasState && searched.includes(wanted));
    }
    const shown = patients.filter(({ row }) => !row.hidden).length;
    counter.textContent = `${shown} of ${patients.length} shown`;
  }

  // Cells without a number go last, in either direction.
  function compareNumbers(a, b, direction) {
    if (isNaN(a) || isNaN(b)) return isNaN(a) - isNaN(b);
    return direction * (a - b);
  }

  // A second click on the same heading reverses the order.
  function sortBy(column) {
    const heading = headings[column];
    const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of headings) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");

    const isText = heading.classList.contains("text");
    patients.sort((one, other) => {
      const a = one.texts[column];
      const b = other.texts[column];
      return isText ? direction * alphabet.compare(a, b) : compareNumbers(a, b, direction);
    });
    const sorted = document.createDocumentFragment();
    for (const { row } of patients) sorted.append(row);
    body.append(sorted);
  }

  for (let column = ID_COLUMN; column < headings.length; column++) {
    headings[column].onclick = () => sortBy(column);
  }
  searchBox.oninput = filter;
  stateChoice.onchange = filter;
  filter();
})();
