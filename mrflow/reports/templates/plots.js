// Okabe and Ito's colours. Each group also has a lane of its own, so none depends on colour alone.
const PALETTE = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#444444"];
const VERDICTS = new Map([["pass", "#0072b2"], ["warn", "#e69f00"]]);
const SVG = "http://www.w3.org/2000/svg";
const WIDTH = 280;
const MOST_POINTS = 250;
const MOST_OUTLIERS = 60;

function draw(parent, tag, attributes = {}, text = "") {
  const element = parent.appendChild(document.createElementNS(SVG, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

function linkTo(svg, scan, title) {
  const link = draw(svg, "a", scan.href ? { href: scan.href, tabindex: -1 } : {});
  draw(link, "title", {}, title);
  return link;
}

const quantile = (points, share) => {
  const at = share * (points.length - 1);
  const [low, high] = [points[Math.floor(at)].value, points[Math.ceil(at)].value];
  return low + (high - low) * (at % 1);
};

function padded(least, most) {
  const margin = 0.05 * (most - least || Math.abs(most) || 1);
  return [least - margin, most + margin];
}

function ticks(low, high, count = 4.5) {
  const rough = (high - low) / count;
  const step = [1, 2, 5, 10].map((m) => m * 10 ** Math.floor(Math.log10(rough))).find((s) => s >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
}

function plot(parent, measure, labels, lanes) {
  const points = scans
    .map((scan) => ({ scan, value: measure.values[scan.index] }))
    .filter((point) => point.value !== null)
    .sort((a, b) => a.value - b.value);
  const format = (v) => (measure.is_share ? `${+(100 * v).toPrecision(4)}%` : `${+v.toPrecision(4)}`);
  const [least, most, median] = [0, 1, 0.5].map((share) => quantile(points, share));
  const [low, high] = padded(least, most);
  const x = (value) => (WIDTH * (value - low)) / (high - low);
  const laneHeight = Math.max(lanes.size > 8 ? 12 : 20, 60 / lanes.size);
  const height = laneHeight * lanes.size;

  const figure = add(parent, "figure", "", "plot");
  const caption = add(figure, "figcaption", measure.label);
  caption.title = measure.description;
  if (measure.better) add(caption, "span", ` · ${measure.better} is better`, "soft");
  const svg = draw(figure, "svg", { viewBox: `0 0 ${WIDTH} ${height + 18}` });
  draw(svg, "rect", { width: WIDTH, height, fill: "#f4f6f8" });
  for (const tick of ticks(least < 0 ? low : Math.max(low, 0), high)) {
    draw(svg, "path", { d: `M${x(tick)} 0V${height + 3}`, stroke: "#dde2e8" });
    draw(svg, "text", { x: x(tick), y: height + 14, "text-anchor": "middle", fill: "#566170" }, format(tick));
  }
  for (const value of measure.limits.filter((v) => v > low && v < high)) {
    draw(svg, "path", { d: `M${x(value)} 0V${height}`, stroke: "#9c2f00", "stroke-dasharray": "3 3" });
  }

  const outliers = new Set(measure.outliers);
  const isSampled = points.length > MOST_POINTS;
  const farthest = points
    .filter((point) => outliers.has(point.scan.index))
    .sort((a, b) => Math.abs(a.value - median) - Math.abs(b.value - median))
    .slice(-MOST_OUTLIERS);
  byId("sampled").hidden &&= !isSampled && farthest.length === outliers.size;
  [...lanes].forEach(([label, colour], lane) => {
    const inLane = (point) => labels[point.scan.index] === label;
    const members = points.filter(inLane);
    if (!members.length) return;
    const top = lane * laneHeight;
    const every = isSampled ? Math.ceil((members.length * lanes.size) / MOST_POINTS) : 1;
    const ordinary = members.filter((point, n) => n % every === every >> 1 && !outliers.has(point.scan.index));
    const [q1, q2, q3] = [0.25, 0.5, 0.75].map((share) => x(quantile(members, share)));
    const box = `M${q1} ${top + 2}H${q3}v${laneHeight - 4}H${q1}zM${q2} ${top + 2}v${laneHeight - 4}`;
    if (members.length > 2) draw(svg, "path", { d: box, fill: "#fff", stroke: "#7b8694" });
    for (const { scan, value } of [...ordinary, ...farthest.filter(inLane)]) {
      // The golden ratio spreads the points evenly, and keeps a scan at one height in every plot.
      const [cx, cy] = [x(value), top + laneHeight * (0.2 + 0.6 * ((0.5 + scan.index * 0.618034) % 1))];
      const link = linkTo(svg, scan, `${scan.name} (${label}): ${format(value)}`);
      if (outliers.has(scan.index)) {
        const d = `M${cx - 5} ${cy}l5 -5l5 5l-5 5z`;
        draw(link, "path", { d, fill: colour, stroke: "#000", class: "outlier" });
      } else {
        draw(link, "circle", { cx, cy, r: points.length > 100 ? 2.2 : 3.2, fill: colour, opacity: 0.7 });
      }
    }
  });
}

function grouping() {
  const choice = byId("colour").selectedIndex;
  const labels = data.groups[choice][1];
  const measured = labels.filter((_, index) => VERDICTS.has(scans[index].status));
  const names = [...new Set(measured)].sort(new Intl.Collator("en", { numeric: true }).compare);
  const lanes = new Map(names.map((name, n) => [name, choice ? PALETTE[n % PALETTE.length] : VERDICTS.get(name)]));
  return { labels, lanes };
}

function showScatter() {
  if (byId("trend").hidden) return;
  const measure = data.measures[data.volumes[byId("volume").selectedIndex]];
  const [column, numbers] = data.numbers[byId("against").selectedIndex];
  const skull = byId("unit").selectedIndex ? data.measures.volume_intracranial_ml.values : null;
  const measured = scans.filter((scan) => measure.values[scan.index] !== null);
  const numbered = measured.filter((scan) => numbers[scan.index] !== null);
  const points = numbered
    .filter((scan) => !skull || skull[scan.index] > 0)
    .map((scan) => {
      const volume = measure.values[scan.index];
      return { scan, x: numbers[scan.index], y: skull ? (100 * volume) / skull[scan.index] : volume };
    });
  const lacking = [
    [measured.length - numbered.length, `Scans without a number for ${column}`],
    [numbered.length - points.length, "Scans without an intracranial volume"],
  ].map(([count, words]) => (count ? ` ${words}: ${count}.` : ""));
  byId("plotted").textContent = `Scans plotted: ${points.length}.${lacking.join("")} Those rated exclude are hollow.`;

  const svg = byId("scatter");
  const title = `${measure.title} (${byId("unit").value})`;
  svg.replaceChildren();
  svg.setAttribute("aria-label", `${title} against ${column}`);
  if (!points.length) return;
  const [left, width, height] = [70, 820, 320];
  svg.setAttribute("viewBox", `0 -6 ${left + width + 20} ${height + 50}`);
  const [across, up] = ["x", "y"].map((axis) => {
    const values = Float64Array.from(points, (point) => point[axis]).sort();
    return padded(values[0], values.at(-1));
  });
  const x = (value) => left + (width * (value - across[0])) / (across[1] - across[0]);
  const y = (value) => (height * (up[1] - value)) / (up[1] - up[0]);
  const label = (text, attributes) => draw(svg, "text", { "text-anchor": "middle", fill: "#566170", ...attributes }, text);
  draw(svg, "rect", { x: left, width, height, fill: "#f4f6f8" });
  for (const tick of ticks(...across, 10)) {
    draw(svg, "path", { d: `M${x(tick)} 0V${height + 3}`, stroke: "#dde2e8" });
    label(+tick.toPrecision(8), { x: x(tick), y: height + 17 });
  }
  for (const tick of ticks(...up, 7)) {
    draw(svg, "path", { d: `M${left - 3} ${y(tick)}h${width + 3}`, stroke: "#dde2e8" });
    label(+tick.toPrecision(8), { x: left - 6, y: y(tick) + 4, "text-anchor": "end" });
  }
  label(column, { x: left + width / 2, y: height + 38 });
  label(title, { transform: `translate(14 ${height / 2}) rotate(-90)` });

  const { labels, lanes } = grouping();
  // The worst scans come last, and so lie on top.
  for (const { scan, ...point } of points.reverse()) {
    const colour = lanes.get(labels[scan.index]);
    const fill = ratings.get(scan.name).rating === "exclude" ? "#fff" : colour;
    const link = linkTo(svg, scan, `${scan.name}: ${+point.y.toPrecision(4)} at ${column} ${point.x}`);
    const r = points.length > 500 ? 1.8 : 3.5;
    draw(link, "circle", { cx: x(point.x), cy: y(point.y), r, fill, stroke: colour, opacity: 0.75 });
  }
}

function showPlots() {
  const { labels, lanes } = grouping();
  byId("legend").replaceChildren();
  for (const [name, colour] of lanes) {
    const key = add(byId("legend"), "span", "", "key");
    add(key, "i").style.background = colour;
    key.append(name);
  }
  showScatter();
  byId("plots").replaceChildren();
  for (const [title, names] of data.sections.filter(([, names]) => names.length)) {
    add(byId("plots"), "h3", title);
    const grid = add(byId("plots"), "div", "", "columns");
    for (const name of names) plot(grid, data.measures[name], labels, lanes);
  }
}

for (const [column] of data.groups) add(byId("colour"), "option", column);
for (const [column] of data.numbers) add(byId("against"), "option", column).selected = /^age$/i.test(column);
for (const name of data.volumes) add(byId("volume"), "option", data.measures[name].title);
if (data.groups[1]?.[0] === "Release") byId("colour").selectedIndex = 1;
byId("unit").options[1].disabled = !data.measures.volume_intracranial_ml;
byId("trend").hidden = !data.numbers.length || !data.volumes.length;
byId("trend").addEventListener("change", showScatter);
byId("colour").addEventListener("change", showPlots);
// The plots of a large study take longer than all the rest, so they wait until they are about to be seen.
if (scans.length <= MOST_POINTS) showPlots();
else {
  const watcher = new IntersectionObserver((entries) => {
    if (!entries.some((entry) => entry.isIntersecting)) return;
    watcher.disconnect();
    showPlots();
  }, { rootMargin: "400px" });
  watcher.observe(byId("distributions"));
}
