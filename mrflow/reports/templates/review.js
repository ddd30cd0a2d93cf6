// Stepping through the scans, in the table's order.
const review = byId("review");
const hasResult = (scan) => scan.status !== "missing";
let queue = [];
let position = 0;
let wantedView = 0;

function startReview(first) {
  queue = foundScans().filter(hasResult);
  if (!queue.length) return;
  position = Math.max(0, queue.findIndex((scan) => (first ? scan === first : !ratings.get(scan.name).rating)));
  byId("last").textContent = "A rating moves on to the next scan, so write a note first.";
  review.showModal();
  showScan();
}

function showScan() {
  const scan = queue[position];
  const copyOf = (selector) => scan.row.querySelector(selector).cloneNode(true);
  byId("review-name").textContent = scan.name;
  if (scan.href) byId("review-name").href = scan.href;
  else byId("review-name").removeAttribute("href");
  byId("review-verdict").replaceChildren(...copyOf(".verdict").childNodes);
  const reasons = copyOf(".reasons");
  if (!reasons.children.length) add(reasons, "li", "No check found a fault.", "soft");
  byId("review-reasons").replaceChildren(reasons);
  byId("position").textContent = `Scan ${position + 1} of ${queue.length}`;
  byId("previous").disabled = position === 0;
  byId("next").disabled = position === queue.length - 1;
  byId("note").value = ratings.get(scan.name).note;
  showView();
  showRatings();
  review.focus();
}

function currentViews() {
  const views = data.viewsOfScans[queue[position].index];
  return { views, view: views.includes(wantedView) ? wantedView : views[0] };
}

function addressOf(scan, figure) {
  const parts = [scan.name.split("_")[0], "figures", `${scan.name}_${figure}`];
  return byId(`picture-${scan.index}-${figure}`)?.textContent ?? parts.map(encodeURIComponent).join("/");
}

function showView() {
  const scan = queue[position];
  const { views, view } = currentViews();
  byId("views").replaceChildren();
  for (const other of views) {
    const button = add(byId("views"), "button", data.views[other][0]);
    button.setAttribute("aria-pressed", other === view);
    button.addEventListener("click", () => chooseView(other));
  }
  byId("no-picture").hidden = true;
  // New elements, so that the last scan's picture never stands under this one's name.
  byId("stage").replaceChildren();
  const [title, figures] = data.views[view] ?? [];
  for (const key of review.querySelectorAll(".key")) key.hidden = !key.dataset.views.includes(title);
  if (!figures) return showThumbnail(scan, "This scan has no large picture.");
  for (const figure of figures) {
    const image = Object.assign(add(byId("stage"), "img"), { alt: title, decoding: "sync" });
    const sentence = "This picture is not in the page. To see it, open the page in the output folder.";
    image.addEventListener("error", () => image.isConnected && showThumbnail(scan, sentence));
    image.src = addressOf(scan, figure);
  }
}

function showThumbnail(scan, sentence) {
  byId("stage").replaceChildren(...[...scan.row.cells[0].children].map((image) => image.cloneNode()));
  Object.assign(byId("no-picture"), { textContent: sentence, hidden: false });
}

function chooseView(view) {
  wantedView = view;
  showView();
}

function stepView(step) {
  const { views, view } = currentViews();
  if (views.length) chooseView(views.at((views.indexOf(view) + step) % views.length));
}

function stepScan(step) {
  position = Math.min(Math.max(position + step, 0), queue.length - 1);
  showScan();
}

function rate(rating) {
  const { name } = queue[position];
  const isLast = position === queue.length - 1;
  ratings.set(name, { rating });
  byId("last").textContent = `${name}: ${rating || "unrated"}.${isLast ? " That was the last scan." : ""}`;
  stepScan(rating ? 1 : 0);
}

function toggleOutlines() {
  byId("outlines").setAttribute("aria-pressed", !byId("stage").classList.toggle("plain"));
}

// The whole picture, then its top, middle and bottom at the window's width.
function stepZoom() {
  const zoom = (Number(byId("stage").dataset.zoom) + 1) % 4;
  byId("stage").dataset.zoom = zoom;
  byId("zoom").setAttribute("aria-pressed", zoom > 0);
}

function showRatings() {
  const all = scans.filter(hasResult).map((scan) => ratings.get(scan.name).rating);
  const unsaved = ratings.unsaved().length;
  const progress = `${all.filter(Boolean).length} of ${all.length} rated${unsaved ? `, ${unsaved} not saved to a file` : ""}`;
  for (const element of document.querySelectorAll(".progress")) element.textContent = progress;
  for (const notice of document.querySelectorAll(".unstored")) notice.hidden = ratings.isStored;
  const current = review.open && ratings.get(queue[position].name).rating;
  for (const button of review.querySelectorAll("[data-rating]")) {
    button.setAttribute("aria-pressed", button.dataset.rating === current);
  }
}

function saveRatings() {
  ratings.save();
  showRatings();
}

const KEYS = new Map([
  ["arrowright", () => stepScan(1)],
  ["arrowleft", () => stepScan(-1)],
  ["arrowdown", () => stepView(1)],
  ["arrowup", () => stepView(-1)],
  ["i", () => rate("include")],
  ["e", () => rate("exclude")],
  ["u", () => rate("unsure")],
  ["c", () => rate("")],
  ["n", () => byId("note").focus()],
  ["o", toggleOutlines],
  ["z", stepZoom],
  ["s", saveRatings],
]);

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.isComposing) return;
  const key = event.key.toLowerCase();
  let action = review.open ? KEYS.get(key) : key === "r" && startReview;
  if (event.target.matches("input, select")) {
    action = review.open && ["enter", "escape"].includes(key) && (() => review.focus());
  }
  if (!action) return;
  event.preventDefault();
  // A key that is held down must not rate scans unseen.
  if (!event.repeat || key.startsWith("arrow")) action();
});

for (const [selector, action] of [
  ["#start", () => startReview()],
  ["#close", () => review.close()],
  ["#previous", () => stepScan(-1)],
  ["#next", () => stepScan(1)],
  ["#clear", () => rate("")],
  ["[data-rating]", (event) => rate(event.currentTarget.dataset.rating)],
  ["#outlines, #stage", toggleOutlines],
  ["#zoom", stepZoom],
  [".save", saveRatings],
]) {
  for (const element of document.querySelectorAll(selector)) element.addEventListener("click", action);
}
body.addEventListener("click", ({ target }) => {
  if (target.matches("img")) startReview(scans.find((scan) => scan.row.contains(target)));
});
byId("note").addEventListener("input", ({ target }) => {
  ratings.set(queue[position].name, { note: target.value.replace(/[\s\p{Cc}]+/gu, " ").trim() });
  showRatings();
});
review.addEventListener("close", () => {
  showRows();
  showScatter();
});
// The same page may be open in another tab.
addEventListener("storage", ({ key }) => {
  for (const [name, own] of ratings.keys) if (own === key) ratings.load(name);
  showRows();
  showRatings();
});
addEventListener("beforeunload", (event) => {
  if (!ratings.isStored && ratings.unsaved().length) event.preventDefault();
});
showRatings();
