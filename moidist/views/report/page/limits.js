// The controls for limits: a slider and a field for each quantity, and a box for each label.

const DECIMAL = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;
const ALL_DIGITS = 17; // that a double has

const choices = [...data.variables.keys()].filter((j) => data.variables[j].labels?.length > 1);
const limitKey = (quantity) => `${quantity.sign} ${quantity.name}`;
const sideOf = (quantity) => (quantity.sign > 0 ? "at most" : "at least");

/** The number in a field; null if it is empty or holds none. */
function typedNumber(text = "") {
  const number = Number(text);
  return DECIMAL.test(text.trim()) && Number.isFinite(number) ? number : null;
}

function currentLimits() {
  const limits = { ends: new Map(), labels: new Map() };
  for (const quantity of quantities) {
    const end = typedNumber(settings.limitTexts[limitKey(quantity)]);
    if (end !== null) limits.ends.set(quantity, end);
  }
  for (const j of choices) {
    const excluded = settings.excluded[j] ?? [];
    const allowed = [...data.variables[j].labels.keys()].filter((place) => !excluded.includes(place));
    if (excluded.length) limits.labels.set(j, allowed);
  }
  return limits;
}

function limitsText({ ends, labels }) {
  const texts = [...ends].map(([quantity, end]) => withUnit(`${quantity.name} ${sideOf(quantity)} ${end}`, quantity));
  for (const [j, places] of labels) {
    const { name, labelTexts } = data.variables[j];
    texts.push(`${name} ${places.map((place) => labelTexts[place]).join(" or ") || "none"}`);
  }
  return texts.join(", ");
}

/** The number with the fewest digits that is at least `low` and below `high`. */
function roundestBetween(low, high) {
  for (let digits = 1; digits < ALL_DIGITS; digits += 1) {
    const middle = Number(((low + high) / 2).toPrecision(digits));
    if (low <= middle && middle < high) return middle;
  }
  return low;
}

/**
 * Add the slider and the field of one quantity. Each step of the slider admits the next design,
 * which suits any scale, and its loose end is no limit at all.
 */
function addLimit(quantity) {
  const steps = [...new Set(quantity.tightest)].filter((value) => value !== null).sort((a, b) => a - b);
  if (steps.length < 2) return;
  const key = limitKey(quantity);
  const title = `${quantity.name} ${sideOf(quantity)}`;
  const line = add(byId("limits"), "tr");
  add(line, "td", title);
  const slider = add(add(line, "td"), "input");
  const field = add(add(line, "td"), "input");
  field.after(` ${quantity.unit}`);
  Object.assign(slider, { type: "range", min: 0, max: steps.length, ariaLabel: title });
  Object.assign(field, { type: "text", placeholder: "no limit", ariaLabel: title });
  field.value = settings.limitTexts[key] ?? "";

  // Values grow to the right, so for "at least" the loose end is on the left.
  const mirrored = (position) => (quantity.sign > 0 ? position : steps.length - position);
  const followField = () => {
    const end = typedNumber(field.value);
    field.ariaInvalid = String(end === null && field.value.trim() !== "");
    const step = end === null ? steps.length : steps.findLastIndex((value) => value <= quantity.sign * end);
    slider.value = mirrored(Math.max(step, 0));
  };
  const followSlider = () => {
    const step = mirrored(slider.valueAsNumber);
    field.ariaInvalid = "false";
    if (step === steps.length) {
      field.value = "";
      return;
    }
    const next = steps[step + 1] ?? 2 * steps[step] - steps[step - 1];
    field.value = String(quantity.sign * roundestBetween(steps[step], next));
  };
  for (const [input, follow] of [[field, followField], [slider, followSlider]]) {
    input.addEventListener("input", () => {
      follow();
      settings.limitTexts[key] = field.value;
      applyLimits();
    });
  }
  followField();
}

function addLabelFilter(j) {
  const { name, labelTexts } = data.variables[j];
  const line = add(byId("limits"), "tr");
  add(line, "td", name);
  const cell = add(line, "td");
  cell.colSpan = 2;
  labelTexts.forEach((text, place) => {
    const label = add(cell, "label");
    const box = add(label, "input");
    box.type = "checkbox";
    box.checked = !settings.excluded[j]?.includes(place);
    box.addEventListener("change", () => toggleLabel(j, place));
    box.id = `label-${j}-${place}`;
    if (j === choices[0]) box.style.accentColor = labelColour(place);
    label.append(text);
  });
}

function toggleLabel(j, place) {
  const excluded = settings.excluded[j] ?? [];
  const wasExcluded = excluded.includes(place);
  settings.excluded[j] = wasExcluded ? excluded.filter((other) => other !== place) : [...excluded, place];
  byId(`label-${j}-${place}`).checked = wasExcluded;
  applyLimits();
}

function addLimitControls() {
  byId("limits").replaceChildren();
  quantities.forEach(addLimit);
  choices.forEach(addLabelFilter);
}

function clearLimits() {
  settings.limitTexts = {};
  settings.excluded = {};
  addLimitControls();
  applyLimits();
}

function showCount() {
  const left = countText(view.picked.left.length);
  const held = isSample ? `a sample of ${countText(allRows.length)}` : countText(allRows.length);
  const isLimited = hasLimits(view.limits);
  const sentences = [];
  if (isLimited) {
    sentences.push(`${left} of ${held} designs keep ${limitsText(view.limits)}, error bounds included.`);
  } else if (isSample) {
    sentences.push(`This page holds ${held} of the ${countText(designs.count)} designs.`);
  }
  if (view.picked.left.length > MOST_DRAWN) sentences.push("The plots draw a part of the designs.");
  const ignored = [...document.querySelectorAll("#limits [aria-invalid=true]")];
  for (const field of ignored) sentences.push(`"${field.value}" is no number, so it limits nothing.`);
  byId("left").textContent = sentences.join(" ");
  byId("clear-limits").hidden = !isLimited;
}
