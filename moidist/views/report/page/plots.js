// What all plots share: axes, colours, the toolbar, and how a click or a drag selects designs.

const DARK = "#123";
const PALE = "#b4bac0";
const RED = "#d62728";
const BAND = "rgb(205,225,240)";
const SUGGESTED = "#e6550d";
const CHOSEN = "#0a64c8";
const FILLS = { boxes: "rgba(31,119,180,.4)", frozen: "rgba(150,150,150,.45)", unresolved: "rgba(214,39,40,.3)" };
const LABEL_COLOURS = ["#1f77b4", "#2ca02c", "#9467bd", "#8c564b", "#e377c2", "#17becf", "#bcbd22", "#444"];
const MARGIN = 0.06; // of an axis, so that a ring around an end of the front fits
// Between so many decades, Plotly would crowd an axis with labels at 2 and 5 times each power.
const FEW_DECADES = 2;
const MANY_DECADES = 6;
// Characters in a line of text that fit beside a large plot, beside a small one, and at a tick.
const TITLE_WIDTH = 38;
const SMALL_TITLE_WIDTH = 24;
const TICK_WIDTH = 16;

// The objectives of the designs that set the scales. A penalty such as 1e30 would squeeze the rest.
const realValues = designs.f.filter((_, row) => !picking.isPenalty[row]);
const labelColour = (place) => LABEL_COLOURS[place % LABEL_COLOURS.length];
let isDoubleClick = false; // whether the last press of the mouse button was a second one

/** Users' text as Plotly takes it, which reads HTML, TeX and templates; in lines of at most `width`. */
function plotText(text, width = TITLE_WIDTH) {
  const lines = text.match(new RegExp(`\\S.{0,${width - 1}}(?=\\s|$)|\\S{1,${width}}`, "gu")) ?? [];
  const escaped = (line) => line.replace(/[&<>$%]/g, (character) => `&#${character.charCodeAt(0)};`);
  return lines.map(escaped).join("<br>");
}

/** The range of an axis that shows these values with a margin; undefined leaves it to Plotly. */
function rangeAround(values, isLog) {
  const places = isLog ? values.filter((value) => value > 0).map(Math.log10) : values;
  const low = least(places);
  const high = greatest(places);
  if (!(low < high)) return undefined;
  return [low - MARGIN * (high - low), high + MARGIN * (high - low)];
}

function variableAxis(j) {
  const variable = data.variables[j];
  return {
    name: titleOf(variable),
    type: variable.isLog ? "log" : "linear",
    range: rangeAround(variable.ends, variable.isLog),
    tickvals: variable.ticks ?? undefined,
    ticktext: variable.labelTexts?.map((text) => plotText(text, TICK_WIDTH)),
  };
}

/** An objective's axis spans the designs and the predicted front. Wide bounds must not squeeze them. */
function objectiveAxis(i) {
  const objective = data.objectives[i];
  const predicted = data.cover.levels.at(-1).predicted?.value ?? [];
  const values = column([...realValues, ...predicted], i);
  return {
    name: titleOf(objective),
    type: objective.isLog ? "log" : "linear",
    range: data.objectives.length > 1 ? rangeAround(values, objective.isLog) : undefined,
  };
}

/** Add two menus that choose a plot's axes, and return a function that reads them. */
function addAxisMenus(id, names, initial, words = ["across", "up"]) {
  const menus = words.map((word, place) => {
    const key = `${id} ${word}`;
    const menu = add(add(byId(id), "label", `${word} `), "select");
    names.forEach((name) => add(menu, "option", name));
    const stored = settings.menus[key];
    menu.selectedIndex = stored < names.length ? stored : (initial[place] ?? initial[0] ?? 0);
    menu.addEventListener("change", () => {
      settings.menus[key] = menu.selectedIndex;
      drawDesignPlots();
      drawHistory();
    });
    return menu;
  });
  return () => menus.map((menu) => menu.selectedIndex);
}

/** The boxes with these corners, projected on columns a and b, as one trace. */
function boxTrace(name, lower, upper, a, b, colour) {
  const x = [];
  const y = [];
  const seen = new Set();
  lower.forEach((low, box) => {
    const high = upper[box];
    const key = [low[a], high[a], low[b], high[b]].join();
    if (seen.has(key)) return;
    seen.add(key);
    x.push(low[a], high[a], high[a], low[a], low[a], null);
    y.push(low[b], low[b], high[b], high[b], low[b], null);
  });
  const line = { width: 0.4, color: colour };
  return { x, y, name, line, mode: "lines", fill: "toself", fillcolor: colour, hoverinfo: "skip" };
}

function coverTraces(level, a, b) {
  const kinds = Object.entries(level.boxes).filter(([, [lower]]) => lower.length);
  return kinds.map(([kind, [lower, upper]]) => boxTrace(kind, lower, upper, a, b, FILLS[kind]));
}

/** Points that cannot be clicked. Plotly's own selection must not dim them. */
function dotTrace(name, x, y, marker) {
  const undimmed = { marker: { opacity: marker.opacity ?? 1 } };
  return { x, y, name, marker, mode: "markers", hoverinfo: "skip", selectedpoints: null, unselected: undimmed };
}

function predictedTraces(band, i, j) {
  if (!band) return [];
  const front = dotTrace("predicted front", column(band.value, i), column(band.value, j), { size: 3, color: FILLS.boxes });
  return [boxTrace("predicted bounds", band.lower, band.upper, i, j, BAND), front];
}

// The toolbar is listed in full: Plotly's own has a button that uploads the data, and may gain others.
const RESET_ZOOM = {
  name: "Reset the zoom",
  icon: Plotly.Icons.home,
  click: (target) => {
    delete settings.zooms[target.zoomKey];
    target.redraw();
  },
};
const TOOLBAR = [["toImage"], ["zoom2d", "pan2d", "select2d", "lasso2d"], ["zoomIn2d", "zoomOut2d", RESET_ZOOM]];

function axisLayout({ name, range, ...rest }, zoom, isSmall) {
  const shownRange = zoom ?? range;
  const decades = rest.type === "log" && shownRange ? shownRange[1] - shownRange[0] : 0;
  const spansDecades = decades > FEW_DECADES && decades < MANY_DECADES;
  return {
    title: { text: plotText(name, isSmall ? SMALL_TITLE_WIDTH : TITLE_WIDTH), standoff: 6 },
    range: shownRange && [...shownRange], // Plotly writes into it
    zeroline: false,
    automargin: true,
    exponentformat: "power", // the default, as in 5k or 5µ, reads like a unit
    minorloglabels: "complete",
    dtick: spansDecades ? 1 : undefined,
    ...rest,
  };
}

/** Draw or redraw a plot. A large one has a legend and a toolbar, and keeps its zoom. */
async function plot(target, traces, [across, up], { isSmall = false, ...more } = {}) {
  target.zoomKey = JSON.stringify([target.id, across.name, up.name]);
  target.redraw = () => plot(target, traces, [across, up], { isSmall, ...more });
  const zoom = settings.zooms[target.zoomKey] ?? [];
  const layout = {
    xaxis: axisLayout(across, zoom[0], isSmall),
    yaxis: axisLayout(up, zoom[1], isSmall),
    dragmode: isSmall ? "select" : settings.tool,
    selections: [],
    hovermode: "closest",
    showlegend: !isSmall,
    legend: { orientation: "h", y: 1, yanchor: "bottom", itemdoubleclick: false },
    modebar: { orientation: "v" },
    font: { size: isSmall ? 11 : 12 },
    // There is room for a second row of the legend, so that a click does not move the points.
    margin: isSmall ? { t: 10, r: 14, b: 38, l: 50 } : { t: 56, r: 32, b: 42, l: 60 },
    ...more,
  };
  const config = {
    modeBarButtons: TOOLBAR,
    displayModeBar: isSmall ? false : "hover",
    showSendToCloud: false,
    displaylogo: false,
    doubleClick: false,
    showTips: false,
    responsive: !isSmall,
  };
  const isNew = !target.data;
  await Plotly.react(target, traces, layout, config);
  if (isNew) listenTo(target);
}

/** Traces of designs carry their rows as `customdata`, and the keys of labels their place as `meta`. */
function listenTo(target) {
  const rowsOf = (points) => [...new Set(points.map((point) => point.customdata))].filter(Number.isInteger);
  target.addEventListener("mousedown", (event) => {
    if (event.target.closest(".modebar, .legend")) return;
    isDoubleClick = event.detail > 1;
    if (isDoubleClick) select([]);
  }, true);
  target.on("plotly_click", ({ points }) => {
    const rows = rowsOf(points);
    if (rows.length && !isDoubleClick) select(rows.slice(0, 1));
  });
  target.on("plotly_selected", (event) => {
    const wasDragged = event?.range || event?.lassoPoints;
    if (wasDragged) select(rowsOf(event.points).sort((a, b) => a - b));
  });
  target.on("plotly_relayout", (changes) => {
    if (changes.dragmode) settings.tool = changes.dragmode;
    if (!Object.keys(changes).some((key) => key.includes("axis.range"))) return;
    settings.zooms[target.zoomKey] = [[...target.layout.xaxis.range], [...target.layout.yaxis.range]];
  });
  target.on("plotly_legendclick", ({ curveNumber }) => {
    const place = target.data[curveNumber].meta?.place;
    if (place === undefined) return true;
    toggleLabel(choices[0], place);
    return false;
  });
}
