"use strict";
// Names come from files, so they only ever go into the page as text.
const data = JSON.parse(document.getElementById("data").textContent);
const [NAME, FLAGGED, Q, Z, CHANGE, VALUES, FINDING, RANKS, NOTES] = [0, 1, 2, 3, 4, 5, 6, 7, 8];
const COLUMNS = [
  ["series", NAME], ["mean rank", null], [data.total > 1 ? "q" : "p", Q], ["z", Z],
  ["level change", CHANGE], ["values", VALUES], ["finding", FINDING],
];
const PAGE = 200;
const collator = new Intl.Collator(undefined, { numeric: true });
const [filter, flagged, count, more] = ["filter", "flagged", "count", "more"].map(id => document.getElementById(id));
const body = document.querySelector("tbody");
const isNumber = key => [Q, Z, CHANGE, VALUES].includes(key);
let matching = [];

function add(parent, tag, text = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  return element;
}

function spelled(value, key) {
  if (value === null || !isNumber(key)) return value ?? "";
  if (key === VALUES) return value.toLocaleString("en");
  if (key === Z) return value.toFixed(1);
  return value && Math.abs(value) < 1e-3 ? value.toExponential(1) : String(Number(value.toPrecision(3)));
}

function smallPlot(cell, letters) {
  const make = tag => document.createElementNS("http://www.w3.org/2000/svg", tag);
  const svg = cell.appendChild(make("svg"));
  svg.setAttribute("viewBox", `0 -13 ${Math.max(letters.length - 1, 1)} 26`);
  svg.setAttribute("preserveAspectRatio", "none");
  const points = [...letters].map((letter, x) => `${x},${"m".charCodeAt(0) - letter.charCodeAt(0)}`);
  svg.appendChild(make("polyline")).setAttribute("points", points.join(" "));
}

function showMore() {
  for (const row of matching.slice(body.rows.length, body.rows.length + PAGE)) {
    const line = add(body, "tr");
    line.classList.toggle("flagged", Boolean(row[FLAGGED]));
    for (const [, key] of COLUMNS) {
      const cell = add(line, "td", key === null ? "" : spelled(row[key], key));
      cell.classList.toggle("number", isNumber(key));
      if (key === null) smallPlot(cell, row[RANKS]);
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

function drawMap(name, cells) {
  const section = document.getElementById("maps");
  const most = at => cells.reduce((largest, cell) => Math.max(largest, Math.abs(cell[at])), 0);
  const [height, width, reach] = [most(0) + 1, most(1) + 1, Math.max(most(2), 4)];
  const size = Math.max(1, Math.min(28, Math.floor(720 / Math.max(height, width))));
  add(section, "h2", `Map of ${name}`);
  const canvas = Object.assign(add(section, "canvas"), { width: width * size, height: height * size });
  const pen = canvas.getContext("2d");
  for (const [row, column, z, isFlagged] of cells) {
    pen.fillStyle = `hsl(${z > 0 ? 14 : 212} 75% ${97 - 55 * Math.abs(z) / reach}%)`;
    pen.fillRect(column * size, row * size, size, size);
    pen.fillStyle = "black";
    if (isFlagged) pen.fillRect((column + 0.4) * size, (row + 0.4) * size, size / 5, size / 5);
  }
  const legend = `Red rises and blue falls, up to |z| = ${reach}. A dot marks a change. The first index runs down.`;
  add(section, "p", `${legend} Click a cell to find its row.`).className = "note";
  canvas.addEventListener("click", event => {
    const [row, column] = [event.offsetY / canvas.clientHeight * height, event.offsetX / canvas.clientWidth * width];
    filter.value = `${name}[${Math.floor(row)},${Math.floor(column)}]`;
    refresh();
    filter.scrollIntoView();
  });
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
Object.entries(data.maps).forEach(([name, cells]) => drawMap(name, cells));
refresh();
