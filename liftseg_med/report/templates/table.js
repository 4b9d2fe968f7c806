(() => {
  const body = document.querySelector("#patients tbody");
  const headings = [...document.querySelectorAll("#patients th")];
  const [filter, state, shown] = ["filter", "state", "shown"].map((id) => document.getElementById(id));
  const rows = [...body.rows].map((row) => ({ row, cells: [...row.cells].map((cell) => cell.textContent.trim()) }));
  const alphabet = new Intl.Collator(undefined, { numeric: true });

  function apply() {
    const wanted = filter.value.trim().toLowerCase();
    for (const { row, cells } of rows) {
      const matches = `${cells[1]} ${cells[2]}`.toLowerCase().includes(wanted);
      row.hidden = !matches || (state.value !== "" && row.dataset.state !== state.value);
    }
    shown.textContent = `${rows.filter(({ row }) => !row.hidden).length} of ${rows.length} shown`;
  }

  function sort(column) {
    const sign = headings[column].getAttribute("aria-sort") === "ascending" ? -1 : 1;
    headings.forEach((heading) => heading.removeAttribute("aria-sort"));
    headings[column].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const asText = headings[column].classList.contains("text");
    rows.sort(({ cells: { [column]: a } }, { cells: { [column]: b } }) =>
      asText ? sign * alphabet.compare(a, b) : isNaN(a) - isNaN(b) || sign * (a - b) || 0,
    ); // cells without a number go last, in either direction
    const sorted = document.createDocumentFragment();
    for (const { row } of rows) sorted.append(row);
    body.append(sorted);
  }

  headings.forEach((heading, column) => column && (heading.onclick = () => sort(column)));
  filter.oninput = state.onchange = apply;
  apply();
})();
