// What the reader has set, and how that outlives a reload with newer data.

const RELOAD_PAUSE = 15_000; // milliseconds between two reloads during a run
const IDLE_PAUSE = 3_000; // milliseconds without input, so that no reload cuts into a gesture
const STORAGE_KEY = `moidist ${location.pathname} ${data.store}`;

// All of it is plain data that names no row, as rows change while a run goes on.
const settings = {
  limitTexts: {}, // as typed, by limitKey
  excluded: {}, // the places of the labels that are ruled out, by the number of their choice
  menus: {}, // the selected entry, by the id of its menu
  zooms: {}, // the ranges of two axes, by plot and axes
  tool: "select", // what dragging does in a large plot
  sorting: null, // the table's column and direction
  level: null, // of the history; null follows the last
  selectedPoints: [],
  scroll: 0,
};

// What follows from the settings.
const view = {
  limits: { ends: new Map(), labels: new Map() },
  picked: { left: [], options: [], row: null },
  selected: [], // rows
  hasLostSelection: false,
  firstListed: 0,
};

const pointKey = (row) => designs.x[row].join();
/** The design whose values are shown: the reader's, or else the suggested one. */
const shownRow = () => view.selected[0] ?? view.picked.row;

function saveSettings() {
  settings.selectedPoints = view.selected.map(pointKey);
  settings.scroll = scrollY;
  try {
    sessionStorage.setItem(STORAGE_KEY, JSON.stringify(settings));
  } catch {
    // A browser may deny a local file any storage. The page works without.
  }
}

function restoreSettings() {
  try {
    Object.assign(settings, JSON.parse(sessionStorage.getItem(STORAGE_KEY)));
  } catch {
    return; // likewise
  }
  if (!settings.selectedPoints.length) return;
  const wanted = new Set(settings.selectedPoints);
  view.selected = allRows.filter((row) => wanted.has(pointKey(row)));
  view.hasLostSelection = !view.selected.length;
}

/** Load the file again now and then, as `moidist report --watch` keeps rewriting it. */
function keepCurrent() {
  let lastInput = -Infinity;
  for (const name of ["pointerdown", "pointermove", "keydown", "wheel"]) {
    addEventListener(name, (event) => {
      const isHovering = name === "pointermove" && !event.buttons;
      if (!isHovering) lastInput = Date.now();
    }, { capture: true, passive: true });
  }
  const reloadIfIdle = () => {
    if (Date.now() - lastInput >= IDLE_PAUSE) location.reload();
    else setTimeout(reloadIfIdle, IDLE_PAUSE);
  };
  setTimeout(reloadIfIdle, RELOAD_PAUSE);
}
