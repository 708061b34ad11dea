// The table of the designs that keep the limits, or of those that are selected.

const PAGE_LENGTH = 12; // rows; about as high as the plot beside them

const tableColumns = [
  ...data.objectives.map((objective, i) => ({
    title: titleOf(objective),
    text: (row) => objectiveText(row, i),
    value: (row) => designs.f[row][i],
  })),
  ...designs.groups.map((group) => ({
    title: titleOf(group),
    text: (row) => groupText(row, group),
    value: (row) => designs.x[row][group.members[0]],
  })),
];

function listedRows() {
  const rows = view.selected.length > 1 ? view.selected : view.picked.left;
  const sorted = tableColumns[settings.sorting?.column];
  if (!sorted) return rows;
  return [...rows].sort((a, b) => settings.sorting.direction * (sorted.value(a) - sorted.value(b)));
}

function turnToShownDesign() {
  const place = Math.max(listedRows().indexOf(shownRow()), 0);
  view.firstListed = place - (place % PAGE_LENGTH);
}

function turnPage(pages) {
  view.firstListed += pages * PAGE_LENGTH;
  showTable();
}

function sortBy(number) {
  const wasAscending = settings.sorting?.column === number && settings.sorting.direction > 0;
  settings.sorting = { column: number, direction: wasAscending ? -1 : 1 };
  view.firstListed = 0;
  showTable();
}

function headingOf({ title }, number) {
  if (settings.sorting?.column !== number) return title;
  return `${title} ${settings.sorting.direction > 0 ? "▲" : "▼"}`;
}

function showTable() {
  const rows = listedRows();
  const first = view.firstListed;
  const page = rows.slice(first, first + PAGE_LENGTH);
  const table = byId("designs");
  const texts = page.map((row) => tableColumns.map(({ text }) => text(row)));
  setRows(table, [tableColumns.map(headingOf), ...texts], true);

  const [header, ...lines] = table.rows;
  [...header.cells].forEach((cell, number) => cell.addEventListener("click", () => sortBy(number)));
  lines.forEach((line, place) => {
    const row = page[place];
    line.classList.toggle("suggested", row === view.picked.row);
    line.classList.toggle("chosen", row === view.selected[0]);
    line.tabIndex = 0;
    line.addEventListener("click", (event) => select(event.detail > 1 ? [] : [row]));
    line.addEventListener("keydown", (event) => event.key === "Enter" && select([row]));
  });

  const range = `${countText(first + 1)} to ${countText(first + page.length)}`;
  byId("listed").textContent = page.length ? `Designs ${range} of ${countText(rows.length)}.` : "No design is left.";
  byId("previous").disabled = first === 0;
  byId("following").disabled = first + PAGE_LENGTH >= rows.length;
}
