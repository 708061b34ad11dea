// One design: why it is suggested, all its values, and the command that gives it.

const COPIED_PAUSE = 1_500; // milliseconds for which a button says that it has copied
const MOST_TRADES = 3; // sentences on other designs; more would push the values off the screen

const bestOf = (objective) => `the ${objective.sign > 0 ? "least" : "greatest"} ${objective.name}`;

function objectivesText(row) {
  return data.objectives.map((objective, i) => withUnit(`${objective.name} ${objectiveText(row, i)}`, objective)).join(", ");
}

function reasonFor({ left, options, deciding, bulges }) {
  const isLimited = hasLimits(view.limits);
  const among = isLimited ? `the ${countText(left.length)} designs within your limits` : "all designs";
  if (isLimited && left.length === 1) return "The suggested design is the only one within your limits.";
  if (deciding.length === 1) return `The suggested design has ${bestOf(data.objectives[deciding[0]])} of ${among}.`;
  if (options.length === 1) return `The suggested design is the best of ${among} in every objective.`;
  const names = deciding.map((i) => data.objectives[i].name);
  const between = `${names.slice(0, -1).join(", ")} and ${names.at(-1)}`;
  if (!bulges) return `The suggested design is the most even compromise between ${between}, among ${among}.`;
  return `The suggested design is the knee between ${between}, among ${among}: from there, a small gain costs much.`;
}

/** What the best option in each deciding objective would gain and lose against the suggested one. */
function tradesFor({ row, options, deciding }) {
  const sentences = [];
  for (const i of deciding) {
    const best = options.reduce((a, b) => (minimised[b][i] < minimised[a][i] ? b : a));
    const changes = minimised[best].map((value, other) => value - minimised[row][other]);
    const amount = (other) => withUnit(numberText(Math.abs(changes[other]), 3), data.objectives[other]);
    const worse = [...changes.keys()].filter((other) => changes[other] > 0);
    if (changes[i] === 0 || !worse.length) continue;
    const losses = worse.map((other) => `${amount(other)} in ${data.objectives[other].name}`);
    sentences.push(`Going to ${bestOf(data.objectives[i])} gains ${amount(i)}, and costs ${losses.join(" and ")}.`);
  }
  return sentences.slice(0, MOST_TRADES);
}

function whyNone({ left }) {
  if (left.length) return "None: the designs that are left are far off what their neighbours predict, and not yet checked.";
  return "None on the front: none of its designs is sure to keep these limits.";
}

function cautionFor({ row, isDisplaced }) {
  if (view.hasLostSelection) return "The design that you had chosen is no longer on the front.";
  if (picking?.isSuspect[shownRow()]) return "The design that you chose is far off what its neighbours predict. Check it.";
  if (isSample && hasLimits(view.limits)) return "This is the best of a sample. The command below looks at all designs.";
  if (!isDisplaced && picking?.isUnconverged[shownRow()]) return "The trace has not converged at this design: it expects a better one close by.";
  if (!isDisplaced) return "";
  if (row === null) return "A design beside the front may keep your limits. This page shows only the front; pick looks beside it too.";
  return "Your limits cut across the front, so a far better design may lie beside it. " +
    "This page shows only the front; the suggestion's command looks beside it too.";
}

function showReasons() {
  const picked = view.picked;
  byId("caution").textContent = cautionFor(picked);
  if (picked.row === null) {
    setParagraphs(byId("why"), [whyNone(picked)]);
    return;
  }
  const sentences = [reasonFor(picked), ...tradesFor(picked)];
  if (shownRow() !== picked.row) sentences.splice(1, 0, `It has ${objectivesText(picked.row)}.`);
  const binding = designs.margins.filter(({ binds }) => binds[picked.row]);
  if (binding.length) sentences.push(`The suggested design is held by ${binding.map(({ name }) => name).join(", ")}.`);
  setParagraphs(byId("why"), sentences);
}

/** Whether an output has one value for each scenario, which then get a table. */
function isTabled(output, row) {
  const value = output.values[row];
  return output.isByScenario && Array.isArray(value) && value.length === designs.scenarios.length;
}

function showValues(row) {
  const list = byId("design");
  const addEntry = (name, text) => {
    const entry = add(list, "div");
    add(entry, "b", name);
    add(entry, "span", text);
    return entry;
  };
  list.replaceChildren();
  data.objectives.forEach((objective, i) => {
    addEntry(objective.name, withUnit(objectiveText(row, i), objective)).className = "objective";
  });
  for (const group of designs.groups) addEntry(group.name, withUnit(groupText(row, group), group));
  for (const margin of designs.margins) {
    const size = withUnit(numberText(margin.values[row], 3), margin);
    addEntry(margin.name, `margin ${size}${margin.binds[row] ? ", binds" : ""}`);
  }
  for (const { name, scenarios } of designs.binding) {
    if (scenarios[row] !== null) addEntry(`${name} is set by`, scenarios[row]);
  }
  for (const output of designs.outputs) {
    if (output.values[row] === null || isTabled(output, row)) continue;
    const digits = digitsOf(output, () => output.values);
    addEntry(output.name, withUnit(valueText(output.values[row], digits), output));
  }

  const tabled = designs.outputs.filter((output) => isTabled(output, row));
  const lines = designs.scenarios.map((name, s) => [name, ...tabled.map(({ values }) => valueText(values[row][s]))]);
  setRows(byId("by-scenario"), tabled.length ? [["scenario", ...tabled.map(titleOf)], ...lines] : [], true);
}

function pickCommand({ ends, labels }) {
  const limits = [...ends].map(([{ name, sign }, end]) => `${name}${sign > 0 ? "<=" : ">="}${end}`);
  for (const [j, places] of labels) {
    const { name, labelTexts } = data.variables[j];
    limits.push(...places.map((place) => `${name}=${labelTexts[place]}`));
  }
  const words = ["moidist", "pick", data.store, ...limits.flatMap((limit) => ["--limit", limit])];
  return words.map(shellWord).join(" ");
}

/** The command that gives this design; null if there is no store, or `pick` would prefer another. */
function commandFor(row) {
  if (data.store === null || !picking) return null;
  if (row === view.picked.row) return pickCommand(view.limits); // even if the front offers none
  // Limits at a design's own values leave only it, and any that is at least as good.
  const ends = new Map(objectiveQuantities.map((quantity) => [quantity, quantity.sign * quantity.tightest[row]]));
  const ownLabels = new Map(choices.map((j) => [j, [designs.x[row][j]]]));
  for (const labels of [new Map(), ownLabels]) {
    const picked = pick({ ends, labels });
    if (picked.row === row && !picked.isDisplaced) return pickCommand({ ends, labels });
  }
  return null;
}

function commandNote(row, command) {
  if (row === null || data.store === null) return "";
  if (command === null) return "No command gives this design, as another is at least as good, or better trusted.";
  if (isSample && row !== view.picked.row) return "The command also sees the designs outside this sample, and may prefer one.";
  const abridged = designs.outputs.filter((output) => output.isAbridged).map(({ name }) => name);
  if (!abridged.length) return "";
  return `Too long for this page: ${abridged.join(", ")}. With --json, the command prints every entry.`;
}

function showDesign() {
  const row = shownRow();
  const command = commandFor(row);
  byId("command").textContent = command ?? "";
  byId("command").parentElement.hidden = command === null;
  byId("command-note").textContent = commandNote(row, command);
  byId("chosen").hidden = row === null;
  if (row === null) return;
  const count = view.selected.length;
  let title = "The suggested design";
  if (count === 1) title = "The design that you chose";
  if (count > 1) title = `The first of ${countText(count)} selected designs`;
  byId("design-title").textContent = title;
  byId("clear-selection").hidden = !count;
  showValues(row);
}

/** The shown design with all digits, as `moidist pick --json` prints it, and with its command. */
function designAsJson() {
  const row = shownRow();
  const named = (axes, values) => Object.fromEntries(axes.map(({ name }, i) => [name, values[i]]));
  const x = designs.x[row].map((value, j) => data.variables[j].labels?.[value] ?? value);
  const outputs = designs.outputs.filter(({ values }) => values[row] !== null);
  const withUnits = [...data.variables, ...data.objectives, ...outputs].filter(({ unit }) => unit);
  const design = {
    variables: named(data.variables, x),
    objectives: named(data.objectives, designs.f[row]),
    value_error: named(data.objectives, designs.valueError[row]),
    extras: named(outputs, outputs.map(({ values }) => values[row])),
    units: named(withUnits, column(withUnits, "unit")),
    command: commandFor(row),
  };
  return JSON.stringify(design, null, 2);
}

function downloadDesign() {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([designAsJson()], { type: "application/json" }));
  link.download = "design.json";
  link.click();
}

/** Make a button copy the text that `readText` gives. */
function copyOnClick(button, readText) {
  const title = button.textContent;
  button.addEventListener("click", () => {
    // Unlike navigator.clipboard, this works in a page that is served without TLS.
    const setText = (event) => {
      event.clipboardData.setData("text/plain", readText());
      event.preventDefault();
    };
    addEventListener("copy", setText);
    button.textContent = document.execCommand("copy") ? "Copied" : "The browser refused";
    removeEventListener("copy", setText);
    setTimeout(() => { button.textContent = title; }, COPIED_PAUSE);
  });
}
