// The sections that no limit changes: the headline, failures, trust, advice, settings and history.

const outlook = data.outlook;

function showHeadline() {
  setParagraphs(byId("lead"), outlook.lead);
  const yieldText = `${counted(designs.count, "design")} from ${counted(outlook.evaluations, "evaluation")}.`;
  const sentences = [yieldText, outlook.ending];
  if (data.failures.count && designs.count) sentences.push(`The model failed at ${counted(data.failures.count, "point")}.`);
  if (outlook.status === "running") sentences.push("This page reloads, and keeps what you have set.");
  byId("ending").textContent = sentences.join(" ");
}

function showFailures() {
  const { count, causes } = data.failures;
  const section = byId("failures");
  section.hidden = !count;
  let title = allRows.length ? "Where do the optima lie?" : "Where was it tried?";
  if (count) title = "Where does the model fail?";
  byId("places-title").textContent = title;
  if (data.cover.hasBoxes && lastLevel.boxCount) {
    byId("space-note").textContent = "The shaded region is the cover: the optima are expected within it.";
  }

  const unlisted = count - sum(column(causes, "count"));
  add(section, "p", `${counted(count, "point")} failed${unlisted ? `, ${countText(unlisted)} of them for causes not listed` : ""}.`);
  for (const cause of causes) {
    add(section, "h3", `${countText(cause.count)} × ${cause.cause}`);
    add(section, "p", cause.where);
    const details = add(section, "details");
    details.className = "control";
    add(details, "summary", "Some of the points, and one error in full");
    add(details, "pre", cause.points.join("\n"));
    add(details, "pre", cause.example);
  }
}

function showImportance(importance) {
  const table = byId("importance");
  const lines = importance.map(({ name, shares }) => [name, ...shares.map((share) => share?.toFixed(2) ?? "")]);
  setRows(table, [["", ...column(data.variables, "name")], ...lines], true);
  importance.forEach(({ shares }, i) => {
    const cells = table.rows[i + 1].cells;
    shares.forEach((share, j) => {
      cells[j + 1].style.background = `rgba(31,119,180,${0.7 * share})`;
    });
  });
}

function drawTest(test) {
  const ends = [least(test.actual), greatest(test.actual)];
  const diagonal = { x: ends, y: ends, mode: "lines", line: { color: PALE, width: 1 }, hoverinfo: "skip" };
  const color = test.held.map((hasHeld) => (hasHeld ? DARK : RED));
  const points = { x: test.actual, y: test.predicted, mode: "markers", marker: { size: 4, color }, hoverinfo: "x+y" };
  const axes = [{ name: `actual ${titleOf(test)}` }, { name: titleOf({ name: "predicted", unit: test.unit }) }];
  return plot(add(byId("tests"), "div"), [diagonal, points], axes, { isSmall: true, dragmode: false });
}

function showTrust() {
  setRows(byId("summary"), outlook.summary);
  byId("learnt").hidden = !data.trust;
  if (!data.trust) return Promise.resolve();
  showImportance(data.trust.importance);
  byId("tested").hidden = !data.trust.tests.length;
  return Promise.all(data.trust.tests.map(drawTest));
}

function showAdvice() {
  setParagraphs(byId("next"), outlook.advice, true);
  if (!outlook.pending.length) return;
  byId("pending-points").hidden = false;
  const variableNamed = (name) => data.variables.find((variable) => variable.name === name) ?? { name };
  const header = outlook.pending[0].map(([name]) => titleOf(variableNamed(name)));
  // All digits, as these points are to be run.
  const lines = outlook.pending.map((point) => point.map(([, value]) => String(value)));
  setRows(byId("pending"), [header, ...lines], true);
}

function levelText(level) {
  const step = data.cover.isLearnt ? `${numberText(100 * level.volume, 3)}% of the domain` : level.level;
  const parts = `${countText(level.boxCount)} ${data.cover.tube ? "stretches" : "boxes"}`;
  const thinning = level.isThinned ? " (drawn coarser than that)" : "";
  return `${step}: ${parts}, ${counted(level.designCount, "design")}${thinning}, ${counted(level.evaluations, "evaluation")}`;
}

function drawHistory() {
  if (byId("history").hidden) return Promise.resolve();
  const level = data.cover.levels[byId("slider").valueAsNumber];
  const dots = (rows, a, b) => dotTrace("designs", column(rows, a), column(rows, b), { size: 5, color: DARK });
  byId("level").textContent = levelText(level);
  const fixed = { dragmode: "zoom" }; // earlier designs cannot be selected
  if (data.cover.hasBoxes) {
    const [a, b] = axisMenus.plane();
    const traces = [...coverTraces(level, a, b), dots(level.x, a, b)];
    return plotInPlane(byId("past"), traces, a, b, fixed);
  }
  const [i, j] = axisMenus.front();
  const traces = [...predictedTraces(level.predicted, i, j), dots(level.f, i, j)];
  return plot(byId("past"), traces, [objectiveAxis(i), objectiveAxis(j)], fixed);
}

function addHistory() {
  const last = data.cover.levels.length - 1;
  const hasFront = allRows.length > 0 && !hasOneObjective;
  byId("history").hidden = last === 0 || !(data.cover.hasBoxes || hasFront);
  if (data.cover.isLearnt) byId("step").textContent = "Cover, round by round";
  const slider = byId("slider");
  slider.max = last;
  slider.value = settings.level ?? last;
  slider.addEventListener("input", () => {
    settings.level = slider.valueAsNumber === last ? null : slider.valueAsNumber;
    drawHistory();
  });
}
