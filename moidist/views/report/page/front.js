// The plots of the designs. They are redrawn whenever the limits or the selection change.

// Designs in a large plot, in a small one, and as lines; more would make the sliders drag.
const MOST_DRAWN = 1_500;
const MOST_IN_PANEL = 400;
const MOST_LINES = 300;
const MOST_PANELS = 100;
const CROWDED = 300; // designs, from which on the dots are smaller

const lastLevel = data.cover.levels.at(-1);
const freeVariables = [...data.variables.keys()].filter((j) => data.variables[j].isFree);
const hasOneObjective = data.objectives.length === 1;
const hasOtherPoints = data.failures.count > 0 || (!allRows.length && data.failures.answers !== null);
const hasPlane = data.cover.hasBoxes || hasOtherPoints;
const panels = { vectors: [], variables: [] }; // each with what it shows, and its element
const axisMenus = {}; // functions that return the chosen axes

// A coordinate is an axis, with each design's value along it.
const objectiveCoordinate = (i) => ({ axis: objectiveAxis(i), of: (row) => designs.f[row][i], digits: objectiveDigits(i) });
const variableCoordinate = (j) => ({ axis: variableAxis(j), of: (row) => designs.x[row][j], digits: variableDigits(j) });

/** At most so many of these rows, evenly spread from the first to the last. */
function thinned(rows, most) {
  if (rows.length <= most) return rows;
  return Array.from({ length: most }, (_, i) => rows[Math.round((i * (rows.length - 1)) / (most - 1))]);
}

function ruledOutRows() {
  const left = new Set(view.picked.left);
  return allRows.filter((row) => !left.has(row));
}

/** The suggested and the chosen design, with the name and the colour that mark each. */
function markedDesigns() {
  const marked = [
    { row: view.picked.row, name: "suggested", colour: SUGGESTED },
    { row: view.selected[0] ?? null, name: "chosen", colour: CHOSEN },
  ];
  return marked.filter(({ row }) => row !== null);
}

/** The designs in a plane: those ruled out in grey, then those left, and rings on top of all. */
function designTraces(across, up, most, styleFor = () => ({})) {
  const dots = (name, rows, marker) => dotTrace(name, rows.map(across.of), rows.map(up.of), marker);
  const marked = markedDesigns();
  const rows = [...new Set([...thinned(view.picked.left, most), ...column(marked, "row")])];
  const size = rows.length > CROWDED ? 5 : 7;
  const color = choices.length ? rows.map((row) => labelColour(designs.x[row][choices[0]])) : DARK;
  const { marker, ...style } = styleFor(rows);
  const left = {
    ...dots("designs", rows, { size, color, ...marker }),
    customdata: rows,
    showlegend: !choices.length,
    hoverinfo: "all",
    hovertemplate: `%{x:.${across.digits}~g}, %{y:.${up.digits}~g}<extra></extra>`,
    ...style,
  };
  const traces = [dots("ruled out", thinned(ruledOutRows(), most), { size: size - 1, color: PALE }), left];
  if (view.selected.length > 1) traces.push(dots("selected", thinned(view.selected, most), { size, color: CHOSEN }));
  for (const { row, name, colour } of marked) {
    const ring = (color, width) => dots(name, [row], { symbol: "circle-open", size: 17, color, line: { width } });
    traces.push({ ...ring("white", 7), showlegend: false }, ring(colour, 3)); // white sets it off in a crowd
  }
  return traces;
}

/** Empty traces that give the legend a key for each label. A click on one rules it out or in. */
function labelKeys() {
  if (!choices.length) return [];
  const [j] = choices;
  const places = [...new Set(column(designs.x, j))].sort((a, b) => a - b);
  return places.map((place) => ({
    ...dotTrace(plotText(data.variables[j].labelTexts[place]), [null], [null], { color: labelColour(place) }),
    meta: { place },
    visible: settings.excluded[j]?.includes(place) ? "legendonly" : true,
  }));
}

function errorBars(rows, i) {
  const array = rows.map((row) => designs.valueError[row][i]);
  return { array, visible: array.some((error) => error > 0), thickness: 0.6, width: 0, color: FILLS.boxes };
}

/** A marker that shows a further objective by its colour. */
function colouredBy(rows, i) {
  const values = column(realValues, i);
  const title = { text: plotText(titleOf(data.objectives[i])), side: "right" };
  return {
    color: rows.map((row) => designs.f[row][i]),
    cmin: least(values),
    cmax: greatest(values),
    colorscale: "Viridis",
    colorbar: { title, thickness: 10, exponentformat: "power" },
  };
}

function drawFront() {
  const [i, j] = axisMenus.front();
  const across = objectiveCoordinate(i);
  const up = objectiveCoordinate(j);
  const third = data.objectives.findIndex((_, other) => other !== i && other !== j);
  const styleFor = (rows) => ({
    error_x: errorBars(rows, i),
    error_y: errorBars(rows, j),
    marker: third >= 0 && !choices.length ? colouredBy(rows, third) : {},
  });
  const traces = [
    ...predictedTraces(lastLevel.predicted, i, j),
    ...labelKeys(),
    ...designTraces(across, up, MOST_DRAWN, styleFor),
  ];
  return plot(byId("front"), traces, [across.axis, up.axis]);
}

/** One objective has no front, so it is drawn against a variable, with the other evaluations. */
function drawOnlyObjective() {
  const [j] = axisMenus.front();
  const across = variableCoordinate(j);
  const up = objectiveCoordinate(0);
  const name = designs.margins.length ? "evaluations, feasible or not" : "evaluations";
  const { x, f } = data.failures.answers ?? { x: [], f: [] };
  const traces = [
    dotTrace(name, column(x, j), column(f, 0), { size: 4, color: PALE }),
    ...labelKeys(),
    ...designTraces(across, up, MOST_DRAWN, (rows) => ({ error_y: errorBars(rows, 0) })),
  ];
  return plot(byId("front"), traces, [across.axis, up.axis]);
}

/** An objective's best and worst value, and a design's height between them from 0 to 1. */
function parallelScale({ sign, isLog }, i) {
  const values = column(realValues, i).map((value) => sign * value);
  const best = sign * least(values);
  const worst = sign * greatest(values);
  const placed = isLog ? Math.log : (value) => value;
  const height = (row) => (placed(designs.f[row][i]) - placed(best)) / (placed(worst) - placed(best) || 1);
  return { best, worst, height };
}

/** Parallel coordinates from plain lines, as Plotly's own need WebGL and do not print. */
function drawParallel() {
  const scales = data.objectives.map(parallelScale);
  const lines = (name, rows, color, width) => ({
    name,
    x: rows.flatMap(() => [...scales.keys(), null]),
    y: rows.flatMap((row) => [...scales.map(({ height }) => height(row)), null]),
    mode: "lines",
    line: { color, width },
    hoverinfo: "skip",
  });
  const left = thinned(view.picked.left, MOST_LINES);
  const traces = [
    lines("ruled out", thinned(ruledOutRows(), MOST_LINES), "#e2e4e7", 1),
    {
      ...lines("designs", left, "rgba(17,34,51,.3)", 0.7),
      customdata: left.flatMap((row) => [...scales.map(() => row), null]),
      hoverinfo: "none",
    },
    lines("selected", view.selected.length > 1 ? thinned(view.selected, MOST_LINES) : [], CHOSEN, 0.7),
    ...markedDesigns().map(({ row, name, colour }) => lines(name, [row], colour, 3.5)),
  ];
  const annotations = scales.flatMap(({ best, worst }, x) => {
    const digits = digitsFor([best, worst]);
    return [
      { x, y: 0, yanchor: "top", text: numberText(best, digits), showarrow: false, bgcolor: "white" },
      { x, y: 1, yanchor: "bottom", text: numberText(worst, digits), showarrow: false, bgcolor: "white" },
    ];
  });
  const across = {
    name: "",
    range: [-0.3, scales.length - 0.7],
    tickvals: [...scales.keys()],
    ticktext: data.objectives.map((objective) => plotText(titleOf(objective), TICK_WIDTH)),
    gridcolor: "#888",
  };
  return plot(byId("parallel"), traces, [across, { name: "", range: [-0.1, 1.1], visible: false }], { annotations });
}

/** Where the optima likely lie in variable j, along objective i. */
function likelyOptima(i, j) {
  const likely = data.cover.tube ? { f: designs.f, ...data.cover.tube } : data.trust?.optima;
  if (!likely || data.variables[j].labels) return [];
  const lower = column(likely.lower, j);
  const upper = column(likely.upper, j);
  const y = likely.x ? column(likely.x, j) : lower.map((low, row) => (low + upper[row]) / 2);
  const bars = {
    array: upper.map((high, row) => high - y[row]),
    arrayminus: lower.map((low, row) => y[row] - low),
    width: 0,
    thickness: 8,
    color: BAND,
  };
  const marker = likely.x ? { size: 8, color: FILLS.boxes, symbol: "square" } : { color: BAND };
  return [{ ...dotTrace("likely optima", column(likely.f, i), y, marker), error_y: bars }];
}

function drawVariable({ j, element }) {
  const [i] = axisMenus.front();
  const across = objectiveCoordinate(i);
  const up = variableCoordinate(j);
  const traces = [...likelyOptima(i, j), ...designTraces(across, up, MOST_IN_PANEL)];
  return plot(element, traces, [across.axis, up.axis], { isSmall: true });
}

/** A vector across its entries: the shown design in its tube, in front of others along the front. */
function drawVector({ vector, element }) {
  const line = (name, x, color, width) => ({
    name,
    y: vector.members.map((j) => x[j]),
    mode: "lines",
    line: { color, width },
    hoverinfo: "skip",
  });
  const traces = [];
  const row = shownRow();
  const tube = data.cover.tube;
  if (tube && row !== null) {
    traces.push({ ...line("tube", tube.lower[row], BAND, 0), showlegend: false });
    traces.push({ ...line("tube", tube.upper[row], BAND, 0), fill: "tonexty", fillcolor: BAND });
  }
  data.cover.profiles.rows.forEach((other, place) => {
    traces.push({ ...line("others along the front", designs.x[other], PALE, 1), showlegend: place === 0 });
  });
  const text = vector.members.map((j) => plotText(data.variables[j].name));
  for (const marked of markedDesigns()) {
    traces.push({ ...line(marked.name, designs.x[marked.row], marked.colour, 2.5), text, hoverinfo: "text+y" });
  }
  const type = vector.members.every((j) => data.variables[j].isLog) ? "log" : "linear";
  return plot(element, traces, [{ name: "entry" }, { name: titleOf(vector), type }]);
}

/** Plot traces against variables a and b. One variable against itself becomes a strip. */
function plotInPlane(target, traces, a, b, options) {
  if (a !== b) return plot(target, traces, [variableAxis(a), variableAxis(b)], options);
  const boxHeights = [0, 0, 1, 1, 0, null]; // at the corners, in the order of boxTrace
  const inStrip = traces.map((trace) => ({
    ...trace,
    y: trace.x.map((_, i) => (trace.fill ? boxHeights[i % boxHeights.length] : 0.5)),
    hovertemplate: trace.hovertemplate && `%{x:.${variableDigits(a)}~g}<extra></extra>`,
  }));
  return plot(target, inStrip, [variableAxis(a), { name: "", range: [-0.5, 1.5], visible: false }], options);
}

/** The plane of two variables, with the boxes, the failures and the designs. */
function drawPlane() {
  const [a, b] = axisMenus.plane();
  const points = (name, x, marker) => dotTrace(name, column(x, a), column(x, b), marker);
  const traces = [
    ...coverTraces(lastLevel, a, b),
    points("failed", data.failures.x, { symbol: "x-thin", size: 5, line: { color: RED, width: 1.2 } }),
  ];
  if (allRows.length) {
    traces.push(...designTraces(variableCoordinate(a), variableCoordinate(b), MOST_DRAWN));
  } else {
    traces.push(points("evaluated", data.failures.answers?.x ?? [], { size: 5, color: DARK }));
  }
  return plotInPlane(byId("space"), traces, a, b);
}

function drawDesignPlots() {
  const drawings = [];
  if (allRows.length) drawings.push(hasOneObjective ? drawOnlyObjective() : drawFront());
  if (!byId("all-objectives").hidden) drawings.push(drawParallel());
  if (!byId("plane").hidden) drawings.push(drawPlane());
  drawings.push(...panels.vectors.map(drawVector), ...panels.variables.map(drawVariable));
  return Promise.all(drawings);
}

function addPanels() {
  const vectors = data.cover.profiles.vectors;
  for (const vector of vectors) {
    const element = add(add(byId("profiles"), "div"), "div");
    element.className = "plot";
    panels.vectors.push({ vector, element });
  }
  const inVectors = new Set(column(vectors, "members").flat());
  const alone = hasOneObjective || !allRows.length ? [] : freeVariables.filter((j) => !inVectors.has(j));
  for (const j of alone.slice(0, MOST_PANELS)) panels.variables.push({ j, element: add(byId("along"), "div") });
  byId("variables").hidden = !vectors.length && !alone.length;
  if (data.cover.tube) {
    byId("along-note").textContent = "The pale band is the tube, in which the optima are expected.";
  } else if (data.trust) {
    byId("along-note").textContent = "Dots are evaluated designs. Squares with bars are the likely optima: " +
      "the learnt model's best estimate, which is narrower than the cover and less sure.";
  }
}

/** Choose the plots that suit this study, and give them their menus. */
function addPlots() {
  const variableNames = column(data.variables, "name");
  if (hasOneObjective) {
    axisMenus.front = addAxisMenus("front-axes", variableNames, freeVariables, ["across"]);
  } else {
    axisMenus.front = addAxisMenus("front-axes", column(data.objectives, "name"), [0, 1]);
  }
  // The variables that locate the failures come first.
  const telling = new Set([...column(data.failures.causes, "variables").flat(), ...freeVariables]);
  const plane = [...telling].slice(0, 2).sort((a, b) => a - b);
  axisMenus.plane = addAxisMenus("space-axes", variableNames, plane);
  byId("options").hidden = !allRows.length;
  byId("all-objectives").hidden = data.objectives.length < 3 || !allRows.length;
  byId("plane").hidden = !hasPlane;
  byId("space-axes").hidden = data.variables.length === 1;
  byId("places").hidden = !hasPlane;
  addPanels();
}
