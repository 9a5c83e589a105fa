// Sorts the list by a column: names from A, figures from the largest, and again for the reverse.
const body = document.querySelector("tbody");
const heads = [...document.querySelectorAll("thead th")];
const alphabet = new Intl.Collator(undefined, { numeric: true });

function sortBy(column) {
  const before = heads[column].getAttribute("aria-sort");
  const ascending = before ? before === "descending" : column === 0;
  const sign = ascending ? 1 : -1;
  const entries = [...body.rows].map((row) => {
    const text = row.cells[column].textContent;
    return { row, text, figure: parseFloat(text.replaceAll(",", "")) };
  });
  entries.sort((a, b) => {
    if (column === 0) return sign * alphabet.compare(a.text, b.text);
    const unknownLast = Number.isNaN(a.figure) - Number.isNaN(b.figure);
    return unknownLast || sign * (a.figure - b.figure) || 0;
  });
  body.replaceChildren();
  for (const { row } of entries) body.append(row);
  for (const head of heads) head.removeAttribute("aria-sort");
  heads[column].setAttribute("aria-sort", ascending ? "ascending" : "descending");
}

heads.forEach((head, column) => head.addEventListener("click", () => sortBy(column)));
