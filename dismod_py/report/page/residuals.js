// The weighted residuals of the data.

const MOST_RESIDUALS = 1200;
const HISTOGRAM_LIMIT = 5;

function showResidualTable() {
  const owner = section("residuals");
  const decimal = (value) => value?.toFixed(2) ?? "–";
  const rows = content.residuals.map(({ label, used, held, mean, sd, within }) => [
    label, count(used), count(held), decimal(mean), decimal(sd),
    within === undefined ? "–" : `${(100 * within).toFixed(1)}%`,
  ]);
  const headings = ["Measure", "Rows used", "Held out", "Mean", "Standard deviation", "Within ±1.96"];
  owner.querySelector(".table").append(table(headings, rows, 1));
  fillChooser(find("#measure"), content.residuals.map(({ code, label }) => [code, label]));
  if (content.fit.cascade) {
    owner.querySelector(".note").append(" Each row is compared with the cascade's estimate for its own place and sex, if there is one.");
  }
  if (!rows.length) {
    section("residuals", "There are no data.");
    owner.querySelector(".table").hidden = find("#measure").parentElement.hidden = true;
  }
}

/** The mean residual in each tenth of the rows, ordered along the axis. */
function binnedMeans(rows, along) {
  const sorted = [...rows].sort((a, b) => middle(along, a) - middle(along, b));
  const bins = [[]];
  for (const row of sorted) {
    const last = bins.at(-1);
    const full = last.length >= rows.length / 10 && middle(along, last.at(-1)) < middle(along, row);
    if (full) bins.push([row]);
    else last.push(row);
  }
  const mean = (of) => bins.map((bin) => bin.reduce((sum, row) => sum + of(row), 0) / bin.length);
  return {
    x: mean((row) => middle(along, row)), y: mean((row) => data.residual[row]),
    mode: "lines+markers", line: { color: "#000", width: 1.5 }, marker: { size: 4 }, hoverinfo: "y",
  };
}

function residualScatter(rows, along, measure, title) {
  const shown = rows.slice(0, MOST_RESIDUALS);
  const used = rows.filter((row) => !data.held[row]);
  const x = shown.map((row) => middle(along, row));
  const sizes = shown.map((row) => Math.abs(data.residual[row])).sort((a, b) => a - b);
  const limit = 1.05 * Math.max(3, Math.min(sizes.at(-1), 2 * sizes[Math.floor(sizes.length * 0.98)]));
  const offScale = sizes.filter((size) => size > limit).length;
  const points = {
    x, y: shown.map((row) => data.residual[row]), mode: "markers", meta: "residuals",
    marker: {
      size: 5, color: shown.map((row) => faded(sexColour(data.sex[row]), shown.length > 200 ? 0.35 : 0.7)),
      symbol: shown.map((row) => (data.held[row] ? "x-thin-open" : "circle")),
    },
    hoverinfo: "text", hovertext: shown.map((row) => describeRow(row, measure)),
  };
  const withMeans = used.length >= 50;
  return {
    title: `By ${along}`, subtitle: title,
    caption: prose([
      `${shown.length < rows.length ? `A random ${count(shown.length)} of ` : ""}${counted(rows.length, "row")}.`,
      offScale && `${count(offScale)} off the scale.`,
      withMeans && "The line joins local means of the rows used.",
    ]),
    traces: [points, ...(withMeans ? [binnedMeans(used, along)] : [])],
    layout: {
      xaxis: along === "age" ? axis("Age (years)") : yearAxis("Year", least(x), greatest(x)),
      yaxis: axis("weighted residual", { range: [-limit, limit] }), showlegend: false,
      shapes: [level(0, "x"), level(-1.96, "x", "dot"), level(1.96, "x", "dot")],
    },
  };
}

function residualHistogram(rows, title) {
  const width = 0.5;
  const used = rows.filter((row) => !data.held[row]).map((row) => data.residual[row]);
  const x = range((2 * HISTOGRAM_LIMIT) / width + 1).map((k) => k * width - HISTOGRAM_LIMIT);
  const y = x.map(() => 0);
  for (const value of used) {
    y[Math.min(Math.max(Math.round((value + HISTOGRAM_LIMIT) / width), 0), x.length - 1)]++;
  }
  const z = range(101).map((k) => ((k - 50) * HISTOGRAM_LIMIT) / 50);
  const normal = z.map((v) => (used.length * width * Math.exp((-v * v) / 2)) / Math.sqrt(2 * Math.PI));
  return {
    title: "Distribution", subtitle: title,
    caption: `${counted(used.length, "row")} used. The line is a standard normal; the end bars hold all beyond.`,
    traces: [
      { type: "bar", x, y, marker: { color: faded(COLOURS[0], 0.55) }, hoverinfo: "x+y" },
      { x: z, y: normal, mode: "lines", line: { color: "#000", width: 1.5 }, hoverinfo: "skip" },
    ],
    layout: { xaxis: axis("weighted residual"), yaxis: axis("rows"), showlegend: false, bargap: 0.05 },
  };
}

function drawResiduals(choice) {
  if (!content.residuals.length) return;
  const code = Number(find("#measure").value);
  const measure = content.curves.measures.find((each) => each.code === code) ?? { factor: 1, unit: "" };
  const rows = choice.rows.filter((row) => data.measure[row] === code && Number.isFinite(data.residual[row]));
  const axes = hasTimeAxis() ? ["age", "time"] : ["age"];
  const scatters = rows.length ? axes.map((along) => residualScatter(rows, along, measure, choice.title)) : [];
  drawPanels(section("residuals"), [...scatters, residualHistogram(rows, choice.title)]);
}
