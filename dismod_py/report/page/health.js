// The life table's results.

const HEALTH_MEASURES = {
  HALY: "Health-adjusted life years (HALYs)",
  discounted_HALY: "HALYs, discounted",
  person_years: "Life years",
  discounted_person_years: "Life years, discounted",
  deaths: "Deaths within the run",
  cost: "Cost",
  discounted_cost: "Cost, discounted",
  disease_cost: "Cost of diseases",
  discounted_disease_cost: "Cost of diseases, discounted",
  cost_per_HALY: "Cost per HALY",
  net_benefit: "Net benefit",
};
const HEALTH_LEVELS = { overall: "", sex: "Sex", stratum: "Stratum" };

const distinct = (rows, key) => [...new Set(rows.map((row) => row[key]))];
const withHeading = (text) => (content.health.draws ? `${text} (95% interval)` : text);

/** A table for everyone; and, folded, the same by sex and by stratum. `cells` gives a row's, or none. */
function tablesByLevel(rows, headings, firstNumber, cells) {
  return Object.entries(HEALTH_LEVELS).flatMap(([name, heading]) => {
    const chosen = rows.filter((row) => row.level === name);
    const withLevel = ([first, ...rest], label) => (heading ? [first, label, ...rest] : [first, ...rest]);
    const lines = chosen.flatMap((row) => cells(row, chosen).map((line) => withLevel(line, row[name])));
    if (!lines.length) return [];
    const made = table(withLevel(headings, heading), lines, firstNumber + (heading ? 1 : 0));
    return [heading ? element("details", "", element("summary", "", `By ${name}`), made) : made];
  });
}

/** The row among `rows` that is about the same as `row`, but of another measure. */
const sibling = (rows, row, measure) => rows.find((other) => other.measure === measure &&
  ["intervention", "risk_factor", "disease", "sex", "stratum"].every((key) => other[key] === row[key]));

function totalsTables({ totals, threshold }) {
  const [names, measures] = [distinct(totals, "intervention"), Object.keys(HEALTH_MEASURES)];
  const place = (row) => names.indexOf(row.intervention) * measures.length + measures.indexOf(row.measure);
  const ordered = totals.filter((row) => row.measure in HEALTH_MEASURES).sort((a, b) => place(a) - place(b));
  const headings = ["Intervention", "Measure", "Business as usual", withHeading("Change"), "Change, %"];
  return tablesByLevel(ordered, headings, 2, (row, rows) => {
    const plain = sibling(rows, row, row.measure.replace("discounted_", ""));
    if (plain && plain !== row && plain.value === row.value) return [];  // nothing is discounted
    const price = row.measure === "net_benefit" ? ` at ${figure(threshold)} for a HALY` : "";
    return [[
      row.intervention, HEALTH_MEASURES[row.measure] + price + (row.cut_by_horizon ? " *" : ""),
      figure(row.bau), withInterval(row.gain, row.gain_lower, row.gain_upper),
      row.percent_gain === null ? "–" : `${figure(Math.abs(row.percent_gain) < 1e-9 ? 0 : row.percent_gain)}%`,
    ]];
  });
}

/** One line for each disease, with a column for each of `measures` that any row has. */
function diseaseTables(title, note, rows, first, measures, text) {
  if (!rows.length) return [];
  const shown = Object.keys(measures).filter((measure) => rows.some((row) => row.measure === measure));
  const headings = [first.heading, "Disease", ...shown.map((measure) => withHeading(measures[measure]))];
  const tables = tablesByLevel(rows, headings, 2, (row, chosen) => {
    if (row.measure !== "deaths") return [];  // which every disease has
    const figures = shown.map((measure) => sibling(chosen, row, measure));
    return [[row[first.key], row.disease, ...figures.map((other) => (other ? text(other) : "–"))]];
  });
  return [element("h3", "", title), element("p", "note", note), ...tables];
}

function healthPanel(title, subtitle, xTitle, yTitle, lines) {
  const traces = lines.flatMap(({ x, values, ...style }) => lineWithBand(x, values, { at: xTitle, ...style }));
  const x = lines.flatMap((line) => line.x);
  const yaxis = axis(yTitle, { rangemode: "tozero", zeroline: true, zerolinecolor: GREY, separatethousands: true });
  const layout = { height: 320, xaxis: yearAxis(xTitle, least(x), greatest(x)), yaxis, showlegend: true };
  return { title, subtitle, traces, layout };
}

function healthPanels({ totals, byYear, byCohort, acceptability, prevalence, threshold }) {
  const names = distinct(totals, "intervention");
  const styleOf = (name) => ({ name, colour: COLOURS[names.indexOf(name) % COLOURS.length] });
  const gains = (series, xName) => series.map(({ intervention, columns }) => {
    const { gain, gain_lower: lower, gain_upper: upper, [xName]: x } = unpacked(columns);
    return { x, values: [gain, lower, upper], ...styleOf(intervention) };
  });
  const yearly = (measure, title, subtitle, unit) => {
    const series = byYear.filter((one) => one.measure === measure);
    return series.length ? [healthPanel(title, subtitle, "Year", unit, gains(series, "year"))] : [];
  };
  const cohortPanels = (stratum) => distinct(byCohort, "sex").flatMap((sex) => {
    const series = byCohort.filter((one) => one.sex === sex && one.stratum === stratum);
    const title = `HALYs gained by cohort: ${[stratum, sex].filter(Boolean).join(", ")}`;
    return series.length ? [healthPanel(title, "not discounted", "Year of birth", "HALYs", gains(series, "year_of_birth"))] : [];
  });
  const acceptabilityPanel = () => {
    const lines = acceptability.map(({ intervention, columns }) => {
      const { threshold: x, probability } = unpacked(columns);
      return { x, values: [probability.map((p) => 100 * p), [], []], unit: "%", ...styleOf(intervention) };
    });
    const panel = healthPanel("Acceptability", "the chance that the net benefit is above 0", "Value of a HALY", "%", lines);
    panel.layout.xaxis = axis("Value of a HALY", { separatethousands: true });
    panel.layout.yaxis.range = [-3, 103];
    panel.layout.shapes = threshold === null ? [] : [level(threshold, "y", "dot")];
    return panel;
  };
  const diseasePanel = (disease) => {
    const series = prevalence.filter((one) => one.disease === disease);
    const line = (one, prefix, style) => {
      const columns = unpacked(one.columns);
      const values = ["prevalence", "lower", "upper"].map((name) => columns[prefix + name].map((v) => 100 * v));
      return { x: columns.year, values, unit: "%", ...style };
    };
    return healthPanel(`Prevalence: ${disease}`, "among the survivors, who grow older", "Year", "%", [
      ...series.map((one) => line(one, "", styleOf(one.intervention))),
      line(series[0], "bau_", { name: "Business as usual", colour: INK, dash: "dash" }),
    ]);
  };
  return [
    ...yearly("HALY", "HALYs gained by year", "not discounted", "HALYs"),
    ...yearly("deaths", "Change in deaths by year", "deaths put off come later", "deaths"),
    ...yearly("cost", "Change in cost by year", "not discounted", "cost"),
    ...yearly("disease_cost", "Change in the cost of diseases by year", "not discounted", "cost"),
    ...(acceptability.length ? [acceptabilityPanel()] : []),
    ...distinct(byCohort, "stratum").flatMap(cohortPanels),
    ...distinct(prevalence, "disease").map(diseasePanel),
  ];
}

function showHealth() {
  const { totals, averted, attributable, draws, scenario } = content.health;
  const owner = section(
    "health",
    "Each change is the intervention minus business as usual, for all the cohorts that are followed.",
    draws ? `Intervals and bands are 95% intervals from ${counted(draws, "draw")}.` : "The run had no draws, so there are no intervals.",
    totals.some((row) => row.cut_by_horizon) && "* The horizon ends before these lives do.",
  );
  const percent = (share) => (share === null ? NaN : 100 * share);
  owner.querySelector(".table").append(
    ...totalsTables(content.health),
    ...diseaseTables(
      "Averted, by disease", "Over the whole run. Longer lives bring more cases too, so a figure may be negative.",
      averted, { key: "intervention", heading: "Intervention" },
      { cases: "Cases", deaths: "Deaths", discounted_disease_cost: "Cost, discounted" },
      (row) => withInterval(row.averted, row.lower, row.upper)),
    ...diseaseTables(
      "Attributable fractions", "The proportion that would not occur at the least risk, in the first year of business as usual.",
      attributable, { key: "risk_factor", heading: "Risk factor" }, { cases: "% of cases", deaths: "% of deaths" },
      (row) => withInterval(...[row.fraction, row.lower, row.upper].map(percent))),
  );
  owner.querySelector("pre").textContent = scenario;
  drawPanels(owner, healthPanels(content.health));
}
