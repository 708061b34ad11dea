"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const count = (number) => number.toLocaleString("en");
const digits = (number, places = 6) => number === null ? "" : String(Number(number.toPrecision(places)));
const column = (rows, j) => rows.map((row) => row[j]);
const FILL = { active: "rgba(31,119,180,.45)", frozen: "rgba(150,150,150,.45)", unresolved: "rgba(214,39,40,.55)" };
const BAND = "rgb(205,225,240)", DARK = "#123", CHOSEN = "#ff7f0e";
const COLOURS = ["#1f77b4", "#2ca02c", "#9467bd", "#d62728", "#8c564b", "#17becf", "#bcbd22", "#e377c2"];
const MOST_ROWS = 25, MOST_PANELS = 100, RELOAD = 30_000;
// The toolbar is listed in full: Plotly's own has a button that uploads the data, and may gain others.
const TOOLBAR = { modeBarButtons: [["toImage"], ["zoom2d", "pan2d", "select2d", "lasso2d"], ["zoomIn2d", "zoomOut2d", "resetScale2d"]],
                  showSendToCloud: false, displaylogo: false };
const last = data.levels.at(-1), paired = data.paired;
const coloured = data.labels.findIndex((labels) => labels);  // the choice that colours the designs
const sliders = [];
let selected = null, shown = data.suggested?.row;

// Users' words enter the page as text only; Plotly reads its own labels as HTML, so they are escaped.
function add(parent, tag, text = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  return element;
}
const escaped = (text) => text.replace(/[&<>$%]/g, (c) => `&#${c.charCodeAt(0)};`);

function fill(table, rows, header) {
  table.replaceChildren();
  rows.forEach((row, i) => {
    const line = add(table, "tr");
    row.forEach((cell, j) => add(line, (header ? i : j) ? "td" : "th", cell));
  });
}

function chooser(id, names, initial) {
  return ["across", "up"].map((word, i) => {
    const menu = add(add(byId(id), "label", `${word} `), "select");
    names.forEach((name) => add(menu, "option", name));
    menu.selectedIndex = initial[Math.min(i, initial.length - 1)];
    menu.addEventListener("change", () => { drawOptions(); drawPast(); });
    return menu;
  });
}

const stated = (x, j) => data.labels[j] ? data.labels[j][x[j]] : digits(x[j]);
// A long run of variables is one item, with its range.
function statedGroup(x, numbers) {
  const values = numbers.map((j) => x[j]);
  return numbers.length > 1 ? `${digits(Math.min(...values), 4)} to ${digits(Math.max(...values), 4)}` : stated(x, numbers[0]);
}
const withError = (i, k) => digits(last.f[i][k]) + (last.value_error[i][k] ? ` ± ${digits(last.value_error[i][k], 2)}` : "");
const isLeft = (i) => sliders.every(({ values, sign, input }) => sign * values[i] <= sign * input.end());

function outline(kind, [lower, upper], a, b) {
  const x = [], y = [], seen = new Set();
  lower.forEach((low, i) => {
    const high = upper[i], key = [low[a], high[a], low[b], high[b]].join();
    if (seen.has(key)) return;
    seen.add(key);
    x.push(low[a], high[a], high[a], low[a], low[a], null);
    y.push(low[b], low[b], high[b], high[b], low[b], null);
  });
  return { x, y, name: kind === "active" ? "boxes" : kind, mode: "lines", fill: "toself", fillcolor: FILL[kind],
           line: { width: 0.4, color: FILL[kind] }, hoverinfo: "skip" };
}

function marks(x, y, rows) {
  const color = coloured < 0 ? DARK : rows.map((row) => COLOURS[row[coloured] % COLOURS.length]);
  return { x, y, name: "designs", mode: "markers", marker: { size: x.length > 300 ? 4 : 6, color, line: { width: 0 } },
           showlegend: coloured < 0, cliponaxis: false, hovertemplate: "%{x:.6g}, %{y:.6g}<extra></extra>" };
}

// The designs of the last level, with those that the sliders rule out in pale.
function designs(x, y) {
  const trace = marks(x, y, last.x);
  trace.marker.opacity = last.x.map((_, i) => isLeft(i) ? 1 : 0.12);
  return { ...trace, selectedpoints: selected, selected: { marker: { color: CHOSEN, size: 8 } } };
}

function ring(x, y, name) {
  return { x: [x[shown]], y: [y[shown]], name, mode: "markers", hoverinfo: "skip", cliponaxis: false,
           marker: { symbol: "circle-open", size: 14, color: "#e6550d", line: { width: 2 } }, unselected: { marker: { opacity: 1 } } };
}

function predicted(band, i, j) {
  if (!band) return [];
  const bounds = { ...outline("active", [band.lower, band.upper], i, j), name: "bounds", fillcolor: BAND, line: { width: 0.4, color: BAND } };
  return [bounds, { x: column(band.value, i), y: column(band.value, j), name: "predicted front", mode: "markers",
                    marker: { size: 3, color: FILL.active }, hoverinfo: "skip", unselected: { marker: { opacity: 1 } } }];
}

// Wide bounds must not push the designs into a corner.
function frontRange(level, k) {
  if (data.decades[k] && level.f.every((row) => row[k] > 0)) {
    const logs = column(level.f, k).map(Math.log10), low = Math.min(...logs), high = Math.max(...logs), margin = (high - low) / 10 || 1;
    return { type: "log", range: logs.length ? [low - margin, high + margin] : undefined };
  }
  if (!level.predicted) return { type: "linear" };
  const values = [...column(level.f, k), ...column(level.predicted.value, k)];
  const low = Math.min(...values), high = Math.max(...values), margin = (high - low) / 10;
  return margin ? { range: [low - margin, high + margin] } : {};
}

const objectiveAxis = (level, k) => ({ title: { text: escaped(data.objectives[k]) }, zeroline: false, ...frontRange(level, k) });

function variableAxis(j) {
  const [least, most, log] = data.bounds[j], [low, high] = log ? [least, most].map(Math.log10) : [least, most];
  const margin = (high - low) / 30;  // many optima lie on a bound
  return { title: { text: escaped(data.variables[j]) }, type: log ? "log" : "linear", zeroline: false, automargin: true,
           tickvals: data.ticks[j] || undefined, ticktext: data.labels[j]?.map(escaped),
           range: [low - margin, high + margin] };
}

function plot(target, traces, [xaxis, yaxis], small = false) {
  const layout = { xaxis, yaxis, dragmode: "select", hovermode: "closest", showlegend: !small, font: { size: small ? 11 : 12 },
                   margin: small ? { t: 8, r: 12, b: 38, l: 50 } : { t: 55, r: 10, b: 45, l: 65 },
                   legend: { orientation: "h", y: 1, yanchor: "bottom" } };
  return Plotly.react(target, traces, layout, { ...TOOLBAR, displayModeBar: !small && "hover", responsive: true });
}

const boxesOf = (level, a, b) =>
  Object.entries(level.boxes).filter(([, ends]) => ends[0].length).map(([kind, ends]) => outline(kind, ends, a, b));

function tubeBand(i, j) {
  const low = column(data.tube.lower, j), high = column(data.tube.upper, j), y = low.map((end, r) => (end + high[r]) / 2);
  const error_y = { array: y.map((middle, r) => high[r] - middle), width: 0, thickness: 8, color: BAND };
  return [{ x: column(last.f, i), y, error_y, mode: "markers", hoverinfo: "skip", marker: { color: BAND } }];
}

// A vector across its entries: the chosen design in its band, in front of others from all along the front.
function profile(target, [title, numbers]) {
  const across = (row) => numbers.map((j) => row[j]), text = numbers.map((j) => escaped(data.variables[j]));
  const line = (row, color, width, more = {}) => ({ y: across(row), mode: "lines", line: { color, width }, hoverinfo: "skip", ...more });
  const traces = data.profiles.rows.map((i) => line(last.x[i], "#bbb", 1));
  if (shown !== undefined) {
    if (data.tube) traces.unshift(line(data.tube.lower[shown], BAND, 0), line(data.tube.upper[shown], BAND, 0, { fill: "tonexty", fillcolor: BAND }));
    traces.push(line(last.x[shown], "#e6550d", 2, { text, hoverinfo: "text+y" }));
  }
  const type = numbers.every((j) => data.bounds[j][2]) ? "log" : "linear";
  return plot(target, traces, [{ title: { text: "entry" }, zeroline: false }, { title: { text: escaped(title) }, type, zeroline: false }], true);
}

function band(i, j) {
  if (data.tube) return tubeBand(i, j);
  if (!data.optima || data.labels[j]) return [];
  const { f, x, low, high } = data.optima, y = column(x, j);
  const error_y = { array: high.map((end, r) => end[j] - y[r]), arrayminus: low.map((end, r) => y[r] - end[j]), width: 0, thickness: 8, color: BAND };
  return [{ x: column(f, i), y, error_y, mode: "markers", hoverinfo: "skip", cliponaxis: false, marker: { size: 8, color: FILL.active, symbol: "square" } }];
}

function drawOptions() {
  const [i, j] = frontAxes.map((menu) => menu.selectedIndex), [a, b] = spaceAxes.map((menu) => menu.selectedIndex);
  const bars = (k) => ({ array: column(last.value_error, k), thickness: 0.5, width: 0, color: "rgba(31,119,180,.35)",
                         visible: last.value_error.some((row) => row[k] > 0) });
  const both = (x, y, more = {}) => [ring(x, y, shown === data.suggested?.row ? "suggested" : "chosen"), { ...designs(x, y), ...more }];
  const across = column(last.f, i), places = coloured < 0 ? [] : [...new Set(column(last.x, coloured))];
  const keys = places.map((place) => ({ x: [null], y: [null], mode: "markers", name: escaped(data.labels[coloured][place]),
                                        marker: { color: COLOURS[place % COLOURS.length] } }));
  const front = [...predicted(last.predicted, i, j), ...keys, ...both(across, column(last.f, j), { error_x: bars(i), error_y: bars(j) })];
  const third = data.objectives.findIndex((_, k) => k !== i && k !== j);
  if (third >= 0 && coloured < 0) Object.assign(front.at(-1).marker, {
    color: column(last.f, third), colorscale: "Viridis", size: 8, colorbar: { thickness: 10, title: { text: escaped(data.objectives[third]) } } });
  list();
  return Promise.all([
    plot("front", front, [i, j].map((k) => objectiveAxis(last, k))),
    paired && plot("space", [...boxesOf(last, a, b), ...both(column(last.x, a), column(last.x, b))], [a, b].map(variableAxis)),
    ...data.profiles.vectors.map((vector, p) => profile(profilePanels[p], vector)),
    ...alone.map((v, p) => plot(panels[p], [...band(i, v), ...both(across, column(last.x, v))],
                                    [objectiveAxis(last, i), variableAxis(v)], true)),
  ]);
}

function details(i) {
  return i === undefined ? [] : [
    ...data.groups.map(([title, numbers]) => [title, statedGroup(last.x[i], numbers)]),
    ...data.objectives.map((name, k) => [name, withError(i, k)]),
    ...Object.entries(data.outputs).map(([name, values]) => [name, digits(values[i])]),
    ...data.limits.map(({ name, margins, binds }) => [name, `margin ${digits(margins[i], 3)}${binds[i] ? ", binds" : ""}`]),
    ...(data.folders[i] ? [["folder", data.folders[i]]] : []),
  ];
}

// Two names and values to a line, so that a design fits beside the front.
function inTwo(table, rows) {
  const half = Math.ceil(rows.length / 2);
  table.replaceChildren();
  rows.slice(0, half).forEach((row, i) => {
    const line = add(table, "tr");
    for (const [name, value] of [row, rows[half + i]].filter(Boolean)) { add(line, "th", name); add(line, "td", value); }
  });
}

function list() {
  const several = selected?.length > 1 ? selected : [], left = last.x.filter((_, i) => isLeft(i)).length;
  const rows = several.slice(0, MOST_ROWS).map((i) => [...data.groups.map(([, numbers]) => statedGroup(last.x[i], numbers)), ...data.objectives.map((_, k) => withError(i, k))]);
  const choice = selected ? `${count(selected.length)} selected${selected.length > MOST_ROWS ? `; the first ${MOST_ROWS} are listed` : ""}. Double-click to clear.` :
    "This is the suggested design. Click another, or drag over some.";
  byId("selection").textContent = last.x.length ? choice : "There is no design yet.";
  byId("left").textContent = `${count(left)} of ${count(last.x.length)} are left.`;
  inTwo(byId("design"), details(shown));
  fill(byId("designs"), rows.length ? [[...column(data.groups, 0), ...data.objectives], ...rows] : [], true);
}

function select(points) {
  const rows = points.filter((point) => point.data.name === "designs").map((point) => point.pointIndex).filter(isLeft);
  selected = rows.length ? rows : null;
  shown = selected ? selected[0] : data.suggested?.row;
  drawOptions();
}

function addSlider(name, values, sign) {
  const low = Math.min(...values), high = Math.max(...values);
  if (!(low < high)) return;
  const line = add(byId("sliders"), "tr");
  add(line, "td", `${name} ${sign > 0 ? "at most" : "at least"}`);
  const input = Object.assign(add(add(line, "td"), "input"), { type: "range", min: 0, max: 1000, ariaLabel: name });
  const text = add(line, "td");
  input.value = sign > 0 ? 1000 : 0;
  input.end = () => input.value === "1000" ? high : low + (high - low) * input.value / 1000;
  const show = () => { text.textContent = digits(input.end(), 4); };
  input.addEventListener("input", () => { show(); drawOptions(); });
  sliders.push({ values, sign, input });
  show();
}

function suggest() {
  if (!data.suggested) return add(byId("why"), "p", "None, as no design was found that can be trusted.");
  for (const line of data.suggested.why) add(byId("why"), "p", line);
  for (const { name, binds } of data.limits) {
    const held = binds.filter(Boolean).length, here = binds[data.suggested.row] ? ", this one too" : ", but not this one";
    add(byId("why"), "p", held ? `${name} binds ${count(held)} of ${count(binds.length)} designs${here}.` : `${name} binds no design.`);
  }
  inTwo(byId("suggested"), details(data.suggested.row));
}

function showTrust() {
  fill(byId("summary"), data.summary);
  byId("learnt").hidden = !data.importance;
  if (!data.importance) return [];
  fill(byId("importance"), [["", ...data.variables], ...data.importance.map(([name, shares]) => [name, ...shares.map((s) => s.toFixed(2))])], true);
  data.importance.forEach(([, shares], i) => shares.forEach((share, j) => {
    byId("importance").rows[i + 1].cells[j + 1].style.background = `rgba(31,119,180,${0.7 * share})`;
  }));
  return data.tests.map(({ name, actual, predicted, held }) => {
    const ends = [Math.min(...actual), Math.max(...actual)];
    const points = { x: actual, y: predicted, mode: "markers", marker: { size: 4, color: held.map((ok) => ok ? DARK : "#d62728") } };
    const axes = [`actual ${name}`, "predicted"].map((text) => ({ title: { text: escaped(text) }, zeroline: false }));
    return plot(add(byId("tests"), "div"), [{ x: ends, y: ends, mode: "lines", line: { color: "#bbb", width: 1 } }, points], axes, true);
  });
}

function drawPast() {
  const level = data.levels[byId("slider").value];
  const [a, b] = (paired ? spaceAxes : frontAxes).map((menu) => menu.selectedIndex), rows = paired ? level.x : level.f;
  const thinned = (paired && level.merged) || level.x.length < level.designCount ? " (drawn coarser than that)" : "";
  const step = data.statistical ? `${digits(100 * level.volume, 3)}% of the domain` : level.level;
  byId("level").textContent = `${step}: ${count(level.boxCount)} ${data.tube ? "stretches" : "boxes"}, ${count(level.designCount)} designs${thinned}, ` +
    `${count(level.evaluations)} evaluations`;
  const traces = [...(paired ? boxesOf(level, a, b) : predicted(level.predicted, a, b)), marks(column(rows, a), column(rows, b), level.x)];
  return plot("past", traces, [a, b].map((k) => paired ? variableAxis(k) : objectiveAxis(last, k)));
}

const frontAxes = chooser("front-axes", data.objectives, [...data.objectives.keys()]);
const spaceAxes = chooser("space-axes", data.variables, data.free);
const inProfiles = new Set(column(data.profiles.vectors, 1).flat());
const alone = data.free.filter((j) => !inProfiles.has(j)).slice(0, MOST_PANELS);
const profilePanels = data.profiles.vectors.map(() => add(byId("profiles"), "div"));
const panels = alone.map(() => add(byId("along"), "div"));
byId("boxes").hidden = !paired;
byId("headline").textContent = `${count(last.designCount)} designs from ${count(last.evaluations)} evaluations. ` +
  (data.outlook ? `${data.outlook[0].toUpperCase()}${data.outlook.slice(1)}. ` : "") +
  (data.tube ? `The tube's usual radius is ${data.tube.radius} of the ranges.` : `The boxes hold ${digits(100 * last.volume, 2)}% of the domain.`) +
  (data.running ? " The run is going on, and this page reloads." : "");
byId("along-note").textContent = data.optima ?
  "Dots are evaluated designs. Squares with bars are the likely optima: the learnt model's best estimate, which is narrower than the cover and less sure." :
  data.tube ? "The pale band is the tube, in which the optima are expected." : "";
if (profilePanels.length) byId("along-note").textContent += " Across a vector, the chosen design is orange, and others along the front are grey.";
data.objectives.forEach((name, k) => addSlider(name, column(last.f, k), data.signs[k]));
for (const [name, sign] of data.limited) if (Object.hasOwn(data.outputs, name)) addSlider(name, data.outputs[name], sign);
fill(byId("choices"), data.choices);
suggest();
for (const line of data.next) add(byId("next"), "p", line);
if (data.points?.length) {
  add(byId("next"), "p", "Points like these would tell most. Run again with a larger budget, or get them from moidist ask.");
  fill(byId("points"), [data.variables, ...data.points.map((x) => x.map((_, j) => stated(x, j)))], true);
}
if (data.statistical) byId("step").textContent = "Cover, round by round";
fill(byId("settings"), data.settings);
const others = data.failures.reduce((rest, group) => rest - group.count, data.failureCount);
add(byId("failures"), "p", data.failureCount ?
  `${count(data.failureCount)} points failed` + (others ? `, ${count(others)} of them for causes not listed.` : ".") : "None.");
for (const group of data.failures) {
  const entry = add(byId("failures"), "details");
  add(entry, "summary", `${count(group.count)} × ${group.cause}`);
  add(entry, "pre", group.points.join("\n") + (group.count > group.points.length ? "\n…" : ""));
  add(entry, "pre", group.example);
}
byId("slider").max = data.levels.length - 1;
byId("slider").value = data.levels.length - 1;
byId("slider").addEventListener("input", drawPast);
addEventListener("beforeprint", () => document.querySelectorAll(".js-plotly-plot").forEach(Plotly.Plots.resize));
if (data.running) setInterval(() => selected || location.reload(), RELOAD);
Promise.all([drawOptions(), drawPast(), ...showTrust()]).then(() => {
  for (const target of [byId("front"), ...(paired ? [byId("space")] : []), ...panels]) {
    target.on("plotly_selected", (event) => event && (event.range || event.lassoPoints) && select(event.points));
    target.on("plotly_click", (event) => select(event.points.slice(0, 1)));
    // Which of these a double click emits depends on the tool in use.
    for (const name of ["plotly_doubleclick", "plotly_deselect"]) target.on(name, () => select([]));
  }
  document.body.dataset.ready = "true";
});
