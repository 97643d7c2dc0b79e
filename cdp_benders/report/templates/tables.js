// A page is complete without this script. It sorts, searches and folds each table whose body has `data-first`.
// Sending "reveal" to a row brings it into its table's view.
for (const body of document.querySelectorAll("tbody[data-first]")) {
  const table = body.parentElement, original = [...body.rows], headings = [...table.tHead.rows[0].cells];
  const make = (tag, properties) => Object.assign(document.createElement(tag), properties);
  const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
  const search = make("input", { type: "search", placeholder: `Search all ${original.length.toLocaleString("en")}` });
  const found = make("span", { className: "quiet" }), unfold = make("button", { type: "button" });
  let rows = original, inView = Number(body.dataset.first), texts;

  const show = () => {
    const words = plain(search.value).split(/\s+/).filter(Boolean);
    const text = (row) => plain([row.dataset.search ?? "", ...[...row.cells].map((cell) => cell.textContent)].join(" "));
    if (words.length) texts ??= new Map(original.map((row) => [row, text(row)]));
    for (const row of rows) row.hidden = !words.every((word) => texts.get(row).includes(word));
    const matches = rows.filter((row) => !row.hidden), folded = matches.length > inView + 3 ? matches.length - inView : 0;
    matches.forEach((row, place) => row.classList.toggle("more", folded > 0 && place >= inView));
    found.textContent = words.length ? `${matches.length.toLocaleString("en")} found` : "";
    unfold.textContent = folded > 500 ? `Show 500 more of ${folded.toLocaleString("en")}` : `Show ${folded} more`;
    unfold.closest("tr").hidden = !folded;
  };

  const cellAt = (row, column) => [...row.cells].find((cell) => (column -= cell.colSpan) < 0);
  const sort = (heading, column) => {
    const isNumber = heading.classList.contains("n"), collator = new Intl.Collator(undefined, { numeric: true });
    // Numbers start with the largest and words with A. The third click restores the page's own order.
    const turns = isNumber ? ["descending", "ascending"] : ["ascending", "descending"];
    const turn = turns[turns.indexOf(heading.getAttribute("aria-sort")) + 1], sign = turn === "ascending" ? 1 : -1;
    for (const other of headings) other.removeAttribute("aria-sort");
    rows = original;
    if (turn) {
      heading.setAttribute("aria-sort", turn);
      const keyed = original.map((row) => {
        const cell = cellAt(row, column), text = cell?.dataset.sort ?? cell?.textContent.trim() ?? "";
        const key = isNumber ? parseFloat(text.replaceAll(",", "").replace("−", "-").replace(/^no limit$/i, "Infinity")) : text;
        return { row, key, blank: isNumber ? Number.isNaN(key) : !key };
      });
      const compare = isNumber ? (a, b) => (a > b) - (a < b) : collator.compare;
      rows = keyed.sort((a, b) => a.blank - b.blank || sign * compare(a.key, b.key)).map(({ row }) => row);
    }
    body.replaceChildren(...rows);
    show();
  };

  let column = 0;
  for (const heading of headings) {
    // Under a wide heading, a number comes before its bar, and a name after its badge.
    const own = heading.classList.contains("n") ? column : column + heading.colSpan - 1;
    column += heading.colSpan;
    if (original.length < 2 || !heading.textContent.trim()) continue;
    const handle = make("span", { className: "sort", tabIndex: 0, role: "button", title: "Sort" });
    handle.append(...heading.childNodes);
    heading.append(handle);
    heading.addEventListener("click", () => sort(heading, own));
    handle.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      sort(heading, own);
    });
  }
  if (original.length > inView + 3) {
    search.setAttribute("aria-label", "Search this table");
    table.createCaption().append(search, found);
    search.addEventListener("input", show);
  }
  const foot = Object.assign(table.createTFoot().insertRow(0), { className: "unfold" });
  Object.assign(foot.insertCell(), { colSpan: column }).append(unfold);
  unfold.addEventListener("click", () => { inView += 500; show(); });
  body.addEventListener("reveal", (event) => {
    if (event.target.hidden) search.value = "";
    show();
    event.target.classList.remove("more");
  }, true);
  show();
}
