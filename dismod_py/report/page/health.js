// The life table's results.

const HEALTH_MEASURES = {
  HALY: "Health-adjusted life years (HALYs)",
  discounted_HALY: "HALYs, discounted",
  person_years: "Life years",
  discounted_person_years: "Life years, discounted",
  deaths: "Deaths within the run",
  cost: "Cost",
  discounted_cost: "Cost, discounted",
  cost_per_HALY: "Cost per HALY",
};

function totalsTable(totals, bySex) {
  const rows = [];
  for (const intervention of new Set(totals.map((row) => row.intervention))) {
    for (const [measure, label] of Object.entries(HEALTH_MEASURES)) {
      for (const row of totals) {
        if (row.intervention !== intervention || row.measure !== measure) continue;
        const plain = totals.find((other) => `discounted_${other.measure}` === measure &&
          other.intervention === intervention && other.sex === row.sex);
        if (plain && plain.value === row.value) continue;  // nothing is discounted
        rows.push([
          intervention, ...(bySex ? [row.sex] : []), label + (row.cut_by_horizon ? " *" : ""),
          figure(row.bau), withInterval(row.gain, row.gain_lower, row.gain_upper),
          row.percent_gain === null ? "–" : `${figure(Math.abs(row.percent_gain) < 1e-9 ? 0 : row.percent_gain)}%`,
        ]);
      }
    }
  }
  const change = content.health.draws ? "Change (95% interval)" : "Change";
  const headings = ["Intervention", ...(bySex ? ["Sex"] : []), "Measure", "Business as usual", change, "Change, %"];
  return table(headings, rows, bySex ? 3 : 2);
}

function healthPanel(title, subtitle, xTitle, yTitle, lines) {
  const traces = lines.flatMap(({ x, values, ...style }) => lineWithBand(x, values, { at: xTitle, ...style }));
  const x = lines.flatMap((line) => line.x);
  const yaxis = axis(yTitle, { rangemode: "tozero", zeroline: true, zerolinecolor: GREY, separatethousands: true });
  const layout = { height: 320, xaxis: yearAxis(xTitle, least(x), greatest(x)), yaxis, showlegend: true };
  return { title, subtitle, traces, layout };
}

function showHealth() {
  const { totals, byYear, byCohort, deaths, prevalence, draws, scenario } = content.health;
  const owner = section(
    "health",
    "Each change is the intervention minus business as usual, for the people alive at the start.",
    draws ? `Intervals and bands are 95% intervals from ${counted(draws, "draw")}.` : "The run had no draws, so there are no intervals.",
    totals.some((row) => row.cut_by_horizon) && "* The horizon ends before these lives do.",
  );
  const bySex = totalsTable(totals.filter((row) => row.sex !== null), true);
  owner.querySelector(".table").append(
    totalsTable(totals.filter((row) => row.sex === null), false),
    element("details", "", element("summary", "", "By sex"), bySex),
  );
  owner.querySelector("pre").textContent = scenario;

  const names = [...new Set(totals.map((row) => row.intervention))];
  const sexes = [...new Set(byCohort.map((series) => series.sex))];
  const colourOf = (name) => COLOURS[names.indexOf(name) % COLOURS.length];
  const gains = (series, xName) => series.map(({ intervention, columns }) => {
    const own = unpacked(columns);
    const values = [own.gain, own.gain_lower, own.gain_upper];
    return { x: own[xName], values, name: intervention, colour: colourOf(intervention) };
  });
  const diseasePanel = (disease) => {
    const series = prevalence.filter((own) => own.disease === disease);
    const line = (own, prefix, style) => {
      const columns = unpacked(own.columns);
      const values = ["prevalence", "lower", "upper"].map((name) => columns[prefix + name].map((v) => 100 * v));
      return { x: columns.year, values, unit: "%", ...style };
    };
    return healthPanel(`Prevalence: ${disease}`, "among the survivors, who grow older", "Year", "%", [
      ...series.map((own) => line(own, "", { name: own.intervention, colour: colourOf(own.intervention) })),
      line(series[0], "bau_", { name: "Business as usual", colour: INK, dash: "dash" }),
    ]);
  };
  drawPanels(owner, [
    healthPanel("HALYs gained by year", "not discounted", "Year", "HALYs", gains(byYear, "year")),
    healthPanel("Change in deaths by year", "deaths put off come later", "Year", "deaths", gains(deaths, "year")),
    ...sexes.map((sex) => healthPanel(
      `HALYs gained by cohort: ${sex}`, "not discounted", "Year of birth", "HALYs",
      gains(byCohort.filter((series) => series.sex === sex), "year_of_birth"))),
    ...[...new Set(prevalence.map((series) => series.disease))].map(diseasePanel),
  ]);
}
