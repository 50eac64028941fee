const collator = new Intl.Collator("en", { numeric: true });

function compare(a, b) {
  if (a.dataset.key && b.dataset.key) return a.dataset.key - b.dataset.key;
  return collator.compare(a.textContent, b.textContent);
}

for (const head of document.querySelectorAll(".sortable th")) {
  head.addEventListener("click", () => {
    const sign = head.ariaSort === "ascending" ? -1 : 1;
    for (const each of head.parentNode.children) each.ariaSort = null;
    head.ariaSort = sign > 0 ? "ascending" : "descending";
    const body = head.closest("table").tBodies[0], column = head.cellIndex;
    const rows = [...body.rows].sort((a, b) => sign * compare(a.cells[column], b.cells[column]));
    body.replaceChildren(...rows);
  });
}
