// The choice of a design under limits, step for step as in moidist/decision/picking.py.
// A test compares the two. Objectives are minimised here.
//
// Limits are { ends, labels }. `ends` maps a quantity of data.picking to the number that it may not
// pass, and `labels` maps the number of a choice to the places of the labels that are allowed.

const picking = data.picking;
const quantities = picking?.quantities ?? [];
const objectiveQuantities = quantities.slice(0, data.objectives.length);
const minimised = designs.f.map((values) => values.map((value, i) => value * data.objectives[i].sign));
const isSample = designs.x.length < designs.count;

const sum = (values) => values.reduce((a, b) => a + b, 0);
const hasLimits = ({ ends, labels }) => ends.size > 0 || labels.size > 0;

/** Whether a design keeps one limit whatever its errors are. */
function keepsEnd(row, quantity, end) {
  const limit = quantity.sign * end;
  if (quantity.designed !== null && quantity.designed <= limit) return true;
  if (quantity.worst[row] === limit) return quantity.keepsOwnValue[row];
  return quantity.tightest[row] !== null && quantity.tightest[row] <= limit;
}

function keeps(row, { ends, labels }) {
  for (const [quantity, end] of ends) {
    if (!keepsEnd(row, quantity, end)) return false;
  }
  for (const [j, places] of labels) {
    if (!places.includes(designs.x[row][j])) return false;
  }
  return true;
}

/** Order two designs by their first objective, then by the second, and so on. */
function byObjectives(a, b) {
  const i = minimised[a].findIndex((value, i) => value !== minimised[b][i]);
  return i < 0 ? a - b : minimised[a][i] - minimised[b][i];
}

function dominates(a, b) {
  const isNoWorse = minimised[a].every((value, i) => value <= minimised[b][i]);
  return isNoWorse && minimised[a].some((value, i) => value < minimised[b][i]);
}

/** Those of the designs that are trusted and that no other of them dominates, in order. */
function optionsAmong(rows) {
  const trusted = rows.filter((row) => !picking.isSuspect[row]);
  const real = trusted.filter((row) => !picking.isPenalty[row]);
  const candidates = real.length ? real : trusted;
  const options = [];
  // In this order, only an earlier design can dominate a later one.
  for (const row of candidates.sort(byObjectives)) {
    const isBeaten = picking.isDominated[row] && options.findLastIndex((other) => dominates(other, row)) >= 0;
    if (!isBeaten) options.push(row);
  }
  return options;
}

/** The objectives that decide: those without a limit, or all if each has one. */
function decidingObjectives({ ends }) {
  const all = data.objectives.map((_, i) => i);
  const free = all.filter((i) => !ends.has(objectiveQuantities[i]));
  return free.length ? free : all;
}

/** The score that is least where the options bulge most, or else nearest to their ideal point. */
function kneeScore(options, deciding) {
  const columns = deciding.map((i) => options.map((row) => minimised[row][i]));
  const ideal = columns.map(least);
  const scale = deciding.map((i, c) => greatest(columns[c]) - ideal[c] || picking.ranges[i] || Infinity);
  const scaled = (row) => deciding.map((i, c) => (minimised[row][i] - ideal[c]) / scale[c]);

  // As in Python, each end is the first design in the result's own order that has the best value.
  const ends = deciding.map((i, c) => least(options.filter((row) => minimised[row][i] === ideal[c])));
  const scaledSum = (row) => sum(scaled(row));
  const bulges = least(options.map(scaledSum)) < least(ends.map(scaledSum)) - picking.leastBulge;
  if (bulges) return { bulges, score: scaledSum };
  return { bulges, score: (row) => greatest(scaled(row)) + picking.tieBreak * scaledSum(row) };
}

/**
 * Whether a limit across the front has ruled out a better design. Then `pick` goes on to search
 * the other evaluations and the learnt model, which the page does not hold.
 */
function wasDisplaced(chosen, limits, score, isCompromise) {
  const along = {
    ends: new Map([...limits.ends].filter(([quantity]) => objectiveQuantities.includes(quantity))),
    labels: isCompromise ? limits.labels : new Map(),
  };
  if (along.ends.size === limits.ends.size && along.labels.size === limits.labels.size) return false;
  const own = score(chosen);
  return allRows.some((row) => !picking.isSuspect[row] && keeps(row, along) && score(row) < own);
}

/** The designs that keep the limits, and the `row` of the best of them; null if there is none. */
function pick(limits) {
  const left = allRows.filter((row) => keeps(row, limits));
  const options = optionsAmong(left);
  if (!options.length) return { left, options, row: null, isDisplaced: true };
  const deciding = decidingObjectives(limits);
  const { bulges, score } = kneeScore(options, deciding);
  const scores = options.map(score);
  let row = options[scores.indexOf(least(scores))];
  if (isSample && !hasLimits(limits)) row = picking.suggested; // that was chosen among all designs
  const isDisplaced = wasDisplaced(row, limits, score, deciding.length > 1);
  return { left, options, row, deciding, bulges, isDisplaced };
}
