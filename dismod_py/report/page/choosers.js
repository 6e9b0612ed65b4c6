// The choosers, and the data rows that a choice selects.

const data = content.data ? unpacked(content.data.columns) : null;
// From its value to its position among the curves' sexes, or -1.
if (data) data.sex = data.sex.map((value) => content.curves.sexes.values.indexOf(value));
const COMPARED = "compared";
const middle = (axisName, row) => (data[`${axisName}_lower`][row] + data[`${axisName}_upper`][row]) / 2;

/** How far a row's ages, or years, are from `value`: zero if they include it. */
const distance = (axisName, row, value) =>
  Math.max(data[`${axisName}_lower`][row] - value, value - data[`${axisName}_upper`][row], 0);

function isUnder(node, place) {
  while (node !== place && node >= 0) node = content.nodes.parents[node];
  return node === place;
}

/** The places in the order of their tree, indented. */
function placeOptions() {
  const below = new Map();
  for (const node of content.curves.places) {
    const parent = content.nodes.parents[node];
    if (!below.has(parent)) below.set(parent, []);
    below.get(parent).push(node);
  }
  const byName = new Intl.Collator("en", { numeric: true }).compare;
  const options = [];
  const waiting = [[content.curves.places[0], 0]];
  while (waiting.length) {
    const [node, depth] = waiting.pop();
    options.push([node, "\u00a0\u00a0\u00a0".repeat(Math.min(depth, 8)) + nodeName(node)]);
    const children = (below.get(node) ?? []).sort((a, b) => byName(nodeName(b), nodeName(a)));
    for (const child of children) waiting.push([child, depth + 1]);
  }
  return options;
}

/** The positions of the sexes to compare: all but a reference that lies between them. */
function comparedSexes() {
  const { values, reference } = content.curves.sexes;
  const last = values.length - 1;
  if (content.fit.cascade?.options.split) return range(values.length);
  return range(values.length).filter((k) => k === 0 || k === last || values[k] !== reference);
}

function sexColour(sex) {
  const compared = comparedSexes();
  if (compared.length === 1 && sex === 0) return COLOURS[0];
  if (!compared.includes(sex)) return INK;
  const byLabel = { Male: COLOURS[0], Female: COLOURS[1] }[content.curves.sexes.labels[sex]];
  return byLabel ?? COLOURS[(compared.indexOf(sex) + 2) % COLOURS.length];
}

/** The position of the value that most data rows are close to; of equals, the middle one. */
function busiest(axisName, values) {
  const scores = values.map((value) =>
    data.id.reduce((sum, _, row) => sum + (distance(axisName, row, value) <= 2.5), 0));
  const best = range(values.length).filter((k) => scores[k] === greatest(scores));
  return best[Math.floor(best.length / 2)];
}

function fillChoosers() {
  const { ages, times, sexes } = content.curves;
  const numbered = (values) => values.map((value, k) => [k, short(value)]);
  const sexOptions = sexes.labels.map((label, k) => [k, sexes.name === null ? "All" : label]);
  if (sexOptions.length > 1) {
    sexOptions.unshift([COMPARED, comparedSexes().map((k) => sexes.labels[k]).join(" and ")]);
  }
  find("#sex-title").textContent = sexes.title;
  fillChooser(find("#node"), placeOptions());
  fillChooser(find("#sex"), sexOptions);
  fillChooser(find("#year"), numbered(times), busiest("time", times));
  fillChooser(find("#age"), numbered(ages), busiest("age", ages));
  fillChooser(find("#scale"), [["linear", "Linear"], ["log", "Logarithmic"]]);
  const adjusted = content.data.adjustable ? [["adjusted", "Adjusted for covariates"]] : [];
  fillChooser(find("#shown"), [["measured", "As measured"], ...adjusted, ["hidden", "Hidden"]]);
  find("#sex").parentElement.hidden = sexes.name === null;
  find("#year").parentElement.hidden = times.length === 1;
  find("#age").parentElement.hidden = !hasTimeAxis();
  find("#choosers").hidden = false;
}

const hasTimeAxis = () => content.curves.timeSpan[0] < content.curves.timeSpan[1];

function currentChoice() {
  const [node, year, age] = ["#node", "#year", "#age"].map((id) => Number(find(id).value));
  const sex = find("#sex").value;
  const sexes = sex === COMPARED ? comparedSexes() : [Number(sex)];
  const oneSex = sex !== COMPARED && comparedSexes().includes(sexes[0]);
  const inside = content.nodes.parents.map((_, other) => isUnder(other, node));
  const rows = range(data.id.length).filter(
    (row) => inside[data.node[row]] && (!oneSex || data.sex[row] === sexes[0]));
  const who = content.curves.sexes.name === null ? "" : `, ${find("#sex").selectedOptions[0].text}`;
  const [log, shown] = [find("#scale").value === "log", find("#shown").value];
  return { node, year, age, sexes, rows, log, shown, title: nodeName(node) + who };
}

function describeRow(row, measure) {
  const { sexes } = content.curves;
  const scaled = (name) => data[name][row] * measure.factor;
  const sex = sexes.name === null ? "" : `, ${sexes.labels[data.sex[row]] ?? "mixed"}`;
  return hover(
    data.study && content.data.studies[data.study[row]],
    nodeName(data.node[row]) + sex,
    `Ages ${span(data.age_lower[row], data.age_upper[row])}, ` +
      `year ${span(data.time_lower[row], data.time_upper[row])}`,
    `Measured: ${withInterval(scaled("value"), scaled("lower"), scaled("upper"))} ${measure.unit}`,
    `Model for this row: ${figure(scaled("model"))}; residual ${figure(data.residual[row])}`,
    `data_id ${data.id[row]}${data.held[row] ? ", held out of the fit" : ""}`,
  );
}
