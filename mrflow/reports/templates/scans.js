// The table of scans. It keeps one page of rows in the document, so that thousands cost no layout.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const body = byId("scans").tBodies[0];
const scans = [...body.rows].map((row, index) => {
  const link = row.querySelector(".name");
  const status = data.groups[0][1][index];
  return { row, index, status, name: link.textContent, href: link.getAttribute("href") };
});
const ratings = new Ratings(data.ratings, scans.map((scan) => [scan.name, data.checksums[scan.index]]));
let order = scans;
let limit = Number(byId("more").dataset.page);

function add(parent, tag, text = "", className = "") {
  return Object.assign(parent.appendChild(document.createElement(tag)), { textContent: text, className });
}

function foundScans() {
  const wanted = byId("search").value.trim().toLowerCase();
  if (!wanted) return order;
  return order.filter((scan) => {
    scan.text ??= [1, 2].map((cell) => scan.row.cells[cell].textContent).join(" ");
    const { rating, note } = ratings.get(scan.name);
    return `${scan.text} ${rating || "unrated"} ${note}`.toLowerCase().includes(wanted);
  });
}

function showRows() {
  const found = foundScans();
  const shown = found.slice(0, limit);
  for (const { row, name } of shown) {
    const { rating, note } = ratings.get(name);
    const cell = row.querySelector(".rating");
    cell.replaceChildren();
    if (rating) add(cell, "span", rating, `badge ${rating}`);
    if (note) add(cell, "p", note);
    row.hidden = false;
  }
  body.replaceChildren(...shown.map((scan) => scan.row));
  byId("shown").textContent = `Showing ${shown.length} of ${found.length}.`;
  byId("more").hidden = shown.length === found.length;
}

function sortBy(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const key = heading.dataset.key;
  const collator = new Intl.Collator("en", { numeric: true });
  const values = data.measures[key]?.values ?? scans.map((scan) => scan.index);
  order = [...scans].sort((a, b) => {
    if (key === "name") return sign * collator.compare(a.name, b.name);
    const [x, y] = [values[a.index], values[b.index]];
    return (x === null) - (y === null) || sign * (x - y);
  });
  showRows();
}

for (const heading of document.querySelectorAll("th[data-key]")) {
  heading.addEventListener("click", () => sortBy(heading));
}
byId("search").addEventListener("input", showRows);
byId("more").addEventListener("click", () => {
  limit *= 2;
  showRows();
});
showRows();
