const data = JSON.parse(document.getElementById("data").textContent);
const [NAME, FLAGGED, Q, Z, CHANGE, SLOPE, VALUES, FINDING, RANKS, NOTES, SLOPE_TEXTS, SKETCH, TIMES] = Array(13).keys();
const COLUMNS = [
  ["series", NAME], ["mean rank", null], [data.total > 1 ? "adjusted p" : "p", Q], ["z", Z],
  ["level change", CHANGE], ["slope", SLOPE], ["values", VALUES], ["finding", FINDING],
].filter(([, key]) => key !== SLOPE || data.rows.some(row => row[SLOPE_TEXTS]));
const PAGE = 200;
const collator = new Intl.Collator(undefined, { numeric: true });
const [filter, flagged, count, more] = ["filter", "flagged", "count", "more"].map(id => document.getElementById(id));
const body = document.querySelector("tbody");
const isNumber = key => [Q, Z, CHANGE, SLOPE, VALUES].includes(key);
let matching = [];

function spelled(row, key) {
  const value = key === SLOPE ? row[SLOPE_TEXTS]?.[0] : row[key];
  if (typeof value !== "number") return value ?? "";
  if (key === VALUES) return value.toLocaleString("en");
  if (key === Z) return value.toFixed(2);
  return value && Math.abs(value) < 1e-3 ? value.toExponential(1) : String(Number(value.toPrecision(3)));
}

function smallPlot(cell, letters) {
  const svg = addShape(cell, "svg", { viewBox: `0 -13 ${Math.max(letters.length - 1, 1)} 26`, preserveAspectRatio: "none" });
  const points = [...letters].map((letter, x) => `${x},${"m".charCodeAt(0) - letter.charCodeAt(0)}`);
  addShape(svg, "polyline", { points: points.join(" ") });
}

function showSeries(name) {
  const row = data.rows.find(each => each[NAME] === name), chosen = document.getElementById("chosen");
  if (!name || data.total === 1 && !row[SKETCH]) return;
  chosen.replaceChildren();
  add(chosen, "button", "Close").addEventListener("click", () => chosen.close());
  add(chosen, "h2", name);
  add(chosen, "p", row ? row[FINDING] : "This series is not among the worst, which are all that the page holds.");
  if (row?.[SLOPE_TEXTS]) add(chosen, "p", `The slope is ${row[SLOPE_TEXTS][0]} (interval ${row[SLOPE_TEXTS][1]}).`);
  if (!chosen.open) chosen.show();
  if (row?.[SKETCH]) drawSketch(chosen, row[SKETCH], data.times[row[TIMES]]);
}

function showMore() {
  for (const row of matching.slice(body.rows.length, body.rows.length + PAGE)) {
    const line = add(body, "tr");
    line.addEventListener("click", () => showSeries(row[NAME]));
    line.classList.toggle("flagged", Boolean(row[FLAGGED]));
    for (const [title, key] of COLUMNS) {
      const cell = add(line, "td", key === null ? "" : spelled(row, key));
      cell.dataset.title = title;
      cell.classList.toggle("number", isNumber(key));
      if (key === null) smallPlot(cell, row[RANKS]);
      if (key === SLOPE && row[SLOPE_TEXTS]) add(cell, "small", row[SLOPE_TEXTS][1], "note");
      if (key === FINDING && row[NOTES]) add(cell, "small", row[NOTES]);
    }
  }
  more.hidden = body.rows.length === matching.length;
  const kept = data.rows.length < data.total ? `, the worst of ${data.total.toLocaleString("en")}` : "";
  count.textContent = `${matching.length.toLocaleString("en")} of ${data.rows.length.toLocaleString("en")}${kept}`;
}

function refresh() {
  const wanted = filter.value.toLowerCase();
  const fits = row => `${row[NAME]} ${row[FINDING]}`.toLowerCase().includes(wanted);
  matching = data.rows.filter(row => (row[FLAGGED] || !flagged.checked) && fits(row));
  body.replaceChildren();
  showMore();
}

function sortBy(header, key) {
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of header.parentElement.children) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const compare = isNumber(key) ? (a, b) => a - b : collator.compare;
  data.rows.sort((a, b) => (a[key] === null) - (b[key] === null) || sign * compare(a[key], b[key]));
  refresh();
}

for (const [title, key] of COLUMNS) {
  const header = add(document.querySelector("thead tr"), "th", key === null ? title : "");
  header.classList.toggle("number", isNumber(key));
  if (key !== null) add(header, "button", title);
  if (key !== null) header.addEventListener("click", () => sortBy(header, key));
}
filter.addEventListener("input", refresh);
flagged.addEventListener("change", refresh);
more.addEventListener("click", showMore);
addEventListener("resize", () => document.querySelectorAll(".area").forEach(fitLabels));
if (data.alerts.length) drawControlCharts(document.getElementById("controlCharts"), data.alerts);
for (const map of data.maps ?? []) drawMap(document.getElementById("maps"), map, showSeries);
if (data.overview) drawOverview(document.getElementById("overview"), data.overview, showSeries);
refresh();
