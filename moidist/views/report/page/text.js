// The data, and how names and numbers become text.
// Users' words enter the page as text only, never as HTML.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const designs = data.designs;
const allRows = designs.x.map((_, row) => row);

const USUAL_DIGITS = 6;
const ERROR_DIGITS = 2;
const MOST_DIGITS = 13; // values that agree in so many differ only by rounding
const TINY = 1e-4; // below this, zeros are harder to count than an exponent is to read
const LONGEST_LISTED = 12; // entries of an array that fit in a line or two

const column = (rows, j) => rows.map((row) => row[j]);
// Math.min(...values) overflows the stack for many values.
const least = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
const greatest = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);

function add(parent, tag, text = "") {
  const element = document.createElement(tag);
  element.textContent = text;
  return parent.appendChild(element);
}

/** Replace an element's paragraphs. With `hasCode`, what stands in backticks is set as code. */
function setParagraphs(parent, texts, hasCode = false) {
  parent.replaceChildren();
  for (const text of texts) {
    const paragraph = add(parent, "p");
    const parts = hasCode ? text.split("`") : [text];
    parts.forEach((part, i) => add(paragraph, i % 2 ? "code" : "span", part));
  }
}

/** Replace a table's rows. The headings are the first row, or else the first column. */
function setRows(table, rows, hasHeader = false) {
  table.replaceChildren();
  rows.forEach((cells, i) => {
    const line = add(table, "tr");
    cells.forEach((cell, j) => {
      const isHeading = hasHeader ? i === 0 : j === 0;
      add(line, isHeading ? "th" : "td", cell);
    });
  });
}

const countText = (count) => count.toLocaleString("en");
const counted = (count, noun) => `${countText(count)} ${noun}${count === 1 ? "" : "s"}`;
const withUnit = (text, { unit }) => (unit ? `${text} ${unit}` : text);
const titleOf = ({ name, unit }) => (unit ? `${name} (${unit})` : name);

function numberText(number, digits = USUAL_DIGITS) {
  if (number === null) return "unknown";
  const rounded = Number(number.toPrecision(digits));
  const isTiny = rounded !== 0 && Math.abs(rounded) < TINY;
  return isTiny ? rounded.toExponential() : String(rounded);
}

/** The significant digits that it takes to tell these values apart. */
function digitsFor(values) {
  const numbers = values.filter((value) => typeof value === "number");
  const distinctAt = (digits) => new Set(numbers.map((number) => number.toPrecision(digits))).size;
  const distinct = distinctAt(MOST_DIGITS);
  let digits = USUAL_DIGITS;
  while (distinctAt(digits) < distinct) digits += 1;
  return digits;
}

/** The digits for a variable, objective or output. Its values are read only the first time. */
function digitsOf(quantity, readValues) {
  quantity.digits ??= digitsFor(readValues());
  return quantity.digits;
}

const variableDigits = (j) => digitsOf(data.variables[j], () => column(designs.x, j));
const objectiveDigits = (i) => digitsOf(data.objectives[i], () => column(designs.f, i));

function spanText(values) {
  const ends = [least(values), greatest(values)];
  const digits = digitsFor(ends);
  return `${countText(values.length)} values, least ${numberText(ends[0], digits)}, greatest ${numberText(ends[1], digits)}`;
}

/** One variable of a design, or the range of a long run of them. */
function groupText(row, { members }) {
  const x = designs.x[row];
  if (members.length > 1) return spanText(members.map((j) => x[j]));
  const [j] = members;
  const labels = data.variables[j].labelTexts;
  return labels ? labels[x[j]] : numberText(x[j], variableDigits(j));
}

function objectiveText(row, i) {
  const value = designs.f[row][i];
  const error = designs.valueError[row][i];
  if (!error) return numberText(value, objectiveDigits(i));
  // Digits far below the error bound tell nothing apart.
  const meaningful = Math.ceil(Math.log10(Math.abs(value) / error)) + ERROR_DIGITS;
  const digits = Math.min(objectiveDigits(i), Math.max(meaningful, USUAL_DIGITS));
  return `${numberText(value, digits)} ± ${numberText(error, ERROR_DIGITS)}`;
}

/** Any value that a model can return. */
function valueText(value, digits = USUAL_DIGITS) {
  if (value === null || typeof value === "number") return numberText(value, digits);
  if (!Array.isArray(value)) return typeof value === "string" ? value : JSON.stringify(value);
  if (value.length <= LONGEST_LISTED) return `[${value.map((entry) => valueText(entry)).join(", ")}]`;
  const areNumbers = value.every((entry) => typeof entry === "number");
  return areNumbers ? spanText(value) : counted(value.length, "value");
}

/** A word that a POSIX shell passes on unchanged. */
function shellWord(text) {
  if (/^[\w@%+:,./-]+$/.test(text)) return text;
  return `'${text.replaceAll("'", `'"'"'`)}'`;
}
