// What happens when the page is opened, and when the reader changes the limits or the selection.

let isDrawingDue = false;

/** Show the texts at once. The plots follow once for each frame, however fast a slider moves. */
function refresh() {
  showCount();
  showReasons();
  showDesign();
  showTable();
  if (isDrawingDue) return;
  isDrawingDue = true;
  delete document.body.dataset.ready;
  requestAnimationFrame(async () => {
    isDrawingDue = false;
    await drawDesignPlots();
    if (!isDrawingDue) document.body.dataset.ready = "true";
  });
}

function applyLimits() {
  view.limits = currentLimits();
  view.picked = pick(view.limits);
  view.selected = view.selected.filter((row) => keeps(row, view.limits));
  turnToShownDesign();
  refresh();
}

function select(rows) {
  view.selected = rows.filter((row) => keeps(row, view.limits)); // a plot may lag behind the limits
  view.hasLostSelection = false;
  turnToShownDesign();
  refresh();
}

function addButtons() {
  byId("clear-limits").addEventListener("click", clearLimits);
  byId("clear-selection").addEventListener("click", () => select([]));
  byId("previous").addEventListener("click", () => turnPage(-1));
  byId("following").addEventListener("click", () => turnPage(1));
  byId("download-design").addEventListener("click", downloadDesign);
  copyOnClick(byId("copy-design"), designAsJson);
  copyOnClick(byId("copy-command"), () => byId("command").textContent);
  addEventListener("keydown", (event) => event.key === "Escape" && select([]));
}

async function openPage() {
  restoreSettings();
  addEventListener("pagehide", saveSettings);
  if (outlook.status === "running") keepCurrent();
  showHeadline();
  showFailures();
  showAdvice();
  setRows(byId("along-front"), outlook.alongFront);
  setRows(byId("settings"), data.settings);
  addPlots();
  addHistory();
  addLimitControls();
  addButtons();
  await Promise.all([showTrust(), drawHistory()]);
  applyLimits();
  scrollTo(0, settings.scroll);
}

openPage();
