"use strict";
// Names come from files, so they only ever go into the page as text.
function add(parent, tag, text = "", className = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  if (className) element.className = className;
  return element;
}

function addShape(parent, tag, attributes) {
  const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

// An axis is a label, and ticks that each have a place from 0 to 1, a text and perhaps a class.
function numberAxis(low, high, label) {
  if (!(high > low)) return { label, ticks: [[0.5, String(low)]] };
  const rough = (high - low) / 8, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find(factor => factor * power >= rough);
  const first = Math.ceil(low / step), count = Math.min(Math.floor(high / step) - first + 1, 12);
  const values = Array.from({ length: count }, (_, index) => (first + index) * step);
  const digits = Math.ceil(Math.log10(Math.max(-low, high) / power)) + 1; // enough to tell the ticks apart
  return { label, ticks: values.map(value => [(value - low) / (high - low), String(+value.toPrecision(Math.min(digits, 17)))]) };
}

function timeAxis({ label, ticks, ends }) {
  return ticks ? { label, ticks } : numberAxis(...ends, label);
}

function cellAxis(labels, label) {
  const step = Math.ceil(labels.length / 8);
  const text = value => typeof value === "number" ? String(+value.toPrecision(6)) : String(value);
  const ticks = labels.map((value, index) => [(index + 0.5) / labels.length, text(value)]);
  return { label, ticks: ticks.filter((_, index) => index % step === 0) };
}

// The area between two axes, to draw in.
function chart(parent, across, up, height) {
  const frame = add(parent, "div", "", "chart"), area = add(frame, "div", "", "area");
  area.style.height = `${height}px`;
  for (const [place, text] of across.ticks) add(area, "span", text, "tick across").style.left = `${100 * place}%`;
  for (const [place, text, more = ""] of up.ticks) add(area, "span", text, `tick up ${more}`).style.bottom = `${100 * place}%`;
  add(area, "span", across.label, "label across");
  add(area, "span", up.label, "label up");
  fitLabels(area);
  return area;
}

// Makes room for the labels on the left, and hides as few along the bottom as keeps them apart.
function fitLabels(area) {
  const widths = [...area.querySelectorAll(".tick.up")].map(tick => tick.offsetWidth);
  area.parentElement.style.paddingLeft = `${Math.max(16, ...widths)}px`;
  const ticks = [...area.querySelectorAll(".tick.across")], boxes = ticks.map(tick => tick.getBoundingClientRect());
  const frame = area.parentElement.getBoundingClientRect();
  const crowds = step => boxes.some((box, index) => boxes[index + step]?.left < box.right + 8);
  let step = 1;
  while (crowds(step)) step++;
  const fitting = ticks.filter((_, index) => boxes[index].left >= frame.left - 12 && boxes[index].right <= frame.right + 12);
  for (const tick of ticks) tick.classList.toggle("crowded", !fitting.includes(tick) || fitting.indexOf(tick) % step > 0);
}

// A scale is the values at its two ends, evenly spaced colours from one to the other, and a label.
function colour(value, [low, high, colours]) {
  const place = Math.min(Math.max((value - low) / (high - low), 0), 1) * (colours.length - 1);
  const [below, above] = [colours[Math.floor(place)], colours[Math.ceil(place)]];
  return `rgb(${below.map((channel, index) => channel + (place % 1) * (above[index] - channel)).join(" ")})`;
}

function colourBar(parent, [low, high, colours, label]) {
  const area = chart(add(parent, "div", "", "bar"), numberAxis(low, high, label), { label: "", ticks: [] }, 12);
  area.style.background = `linear-gradient(to right, ${colours.map(each => `rgb(${each.join(" ")})`).join(", ")})`;
}

// Fills an area with rows of values, from the top. A null stays grey. Returns the pen.
function paint(area, values, scale, onClick) {
  const rows = values.length, columns = values[0].length;
  const size = Math.max(1, Math.floor(1200 / Math.max(rows, columns)));
  const canvas = Object.assign(add(area, "canvas"), { width: columns * size, height: rows * size });
  const pen = canvas.getContext("2d");
  pen.scale(size, size);
  values.forEach((line, row) => line.forEach((value, column) => {
    if (value === null) return;
    pen.fillStyle = colour(value, scale);
    pen.fillRect(column, row, 1, 1);
  }));
  canvas.addEventListener("click", event => {
    const box = canvas.getBoundingClientRect();
    onClick(Math.floor((event.clientY - box.top) / box.height * rows), Math.floor((event.clientX - box.left) / box.width * columns));
  });
  pen.fillStyle = "black";
  return pen;
}

function drawMap(section, { name, axes, values, flagged, titles, scale }, show) {
  const [[upName, ups], [acrossName, acrosses]] = axes;
  const fromTop = row => ups[0] > ups.at(-1) ? row : ups.length - 1 - row;
  const side = Math.min(40, 720 / acrosses.length, 480 / ups.length, section.clientWidth / acrosses.length);
  add(section, "h2", `Map of ${name}`);
  const holder = add(section, "div"), up = cellAxis(fromTop(0) ? ups : [...ups].reverse(), upName);
  holder.style.maxWidth = `${Math.max(side * acrosses.length, 240) + 64}px`;
  const area = chart(holder, cellAxis(acrosses, acrossName), up, Math.max(side * ups.length, 140));
  const pen = paint(area, values.map((_, row) => values[fromTop(row)]), scale, (row, column) => show(titles[fromTop(row)][column]));
  for (const [row, column] of flagged) pen.fillRect(column + 0.42, fromTop(row) + 0.42, 0.16, 0.16);
  colourBar(section, scale);
  add(section, "p", "A dot marks a flagged cell, and grey is no result. Click a cell for its figure.", "note");
}

function drawOverview(section, { series, name, z, scale, times, marks, caption }, show) {
  const lane = Math.min(22, Math.max(12, 330 / series.length)); // pixels, of which a label needs 12
  const ticks = series.map(([, label, isFlagged], row) => [1 - (row + 0.5) / series.length, label, isFlagged ? "alarm" : ""]);
  add(section, "h2", "Which series moved, and when");
  const area = chart(section, timeAxis(times), { label: name, ticks }, lane * series.length);
  const pen = paint(area, z, scale, row => show(series[row][0]));
  for (const [row, place] of marks) pen.fillRect(place * z[0].length - 0.3, row, 0.6, 1);
  colourBar(section, scale);
  add(section, "p", `${caption} Click a series for its figure.`, "note");
}

// The letters are those of picturing.sketch_of.
function drawSketch(parent, [low, high, letters, units, changes], times) {
  const share = at => (letters.charCodeAt(at) - 35) / 90, blocks = Array.from({ length: letters.length / 4 }, (_, n) => 4 * n);
  const line = part => blocks.map(at => `${share(at)},${1 - share(at + part)}`);
  const area = chart(parent, timeAxis(times), numberAxis(low, high, units), 220);
  const svg = addShape(area, "svg", { viewBox: "0 0 1 1", preserveAspectRatio: "none" });
  addShape(svg, "polygon", { points: [...line(1), ...line(3).reverse()].join(" ") });
  addShape(svg, "polyline", { points: line(2).join(" ") });
  for (const x of changes) addShape(svg, "line", { x1: x, x2: x, y1: 0, y2: 1 });
  add(parent, "p", "The median and the quartiles. A dashed line marks a change.", "note");
}

function drawControlChart(card, { title: [status, subject, finding], label, runs, lines, statuses, absent }) {
  const heading = add(card, "p", "", status);
  for (const text of [status, subject]) add(heading, "b", text);
  heading.append(finding);
  const [values, ...limits] = lines, known = lines.flat().filter(value => value !== null);
  const [least, most] = [Math.min(...known), Math.max(...known)], margin = (most - least) / 12 || Math.abs(most) / 12 || 1;
  const x = run => run / runs.length, y = value => (most + margin - value) / (most - least + 2 * margin);
  const up = known.length ? numberAxis(least - margin, most + margin, label) : { label, ticks: [] };
  const area = chart(card, cellAxis(runs, ""), up, 150);
  const svg = addShape(area, "svg", { viewBox: "0 0 1 1", preserveAspectRatio: "none" });
  statuses.forEach((own, run) => {
    const [left, right, isAbsent] = [x(run), x(run + 1), absent.includes(run)];
    const strip = addShape(svg, "rect", { x: left, width: x(1), y: 0, height: 1, class: isAbsent ? "absent" : own });
    addShape(strip, "title", {}).textContent = `${runs[run]}: ${isAbsent ? "no data" : values[run] ?? "too few values"}`;
    if (isAbsent) addShape(svg, "rect", { x: left, width: x(1), y: 0, height: 0.12, class: own });
    for (const limit of limits.map(line => line[run]).filter(value => value !== null))
      addShape(svg, "path", { d: `M${left} ${y(limit)}H${right}`, class: "limit" });
    if (values[run] !== null) addShape(svg, "path", { d: `M${x(run + 0.5)} ${y(values[run])}h0`, class: "run" });
  });
}

function drawControlCharts(section, alerts) {
  add(section, "h2", "Each alert's runs");
  add(section, "p", "A dot is a run, and the red lines are the limits for one of the usual size. The alert's runs are orange, and blue once it has settled. A run with no data is grey.", "note");
  const grid = add(section, "div", "", "cards");
  for (const alert of alerts) drawControlChart(add(grid, "div"), alert);
}
