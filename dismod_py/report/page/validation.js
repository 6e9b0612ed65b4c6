// The evidence of cross-validation: how well the model predicts rows that it has not seen.

function heldOutPanel({ label, rows, points }) {
  const shown = range(points.observed.length).filter((k) => points.observed[k] > 0 && points.predicted[k] > 0);
  const values = shown.flatMap((k) => [points.observed[k], points.predicted[k]]);
  const [low, high] = shown.length ? [least(values) / 1.5, greatest(values) * 1.5] : [0.1, 1];
  const describe = (k) => hover(
    points.study[k], points.place[k], `observed ${figure(points.observed[k])}`,
    `predicted ${withInterval(points.predicted[k], points.lower[k] ?? NaN, points.upper[k])}`,
  );
  const trace = (covered, name, colour) => {
    const chosen = shown.filter((k) => Boolean(points.covered[k]) === covered);
    return {
      x: chosen.map((k) => points.predicted[k]), y: chosen.map((k) => points.observed[k]),
      name, mode: "markers", meta: "held out", marker: { size: 5, color: faded(colour, 0.65) },
      hoverinfo: "text", hovertext: chosen.map(describe),
    };
  };
  const zeros = points.observed.length - shown.length;
  return {
    title: label, subtitle: "Observed against predicted",
    caption: prose([
      `${points.observed.length < rows ? `A random ${count(points.observed.length)} of ` : ""}${counted(rows, "row")}.`,
      zeros && `The log scale has no room for ${counted(zeros, "zero")}.`,
    ]),
    traces: [
      { x: [low, high], y: [low, high], mode: "lines", line: { color: GREY, width: 1 }, hoverinfo: "skip", showlegend: false },
      trace(true, "within the interval", COLOURS[0]),
      trace(false, "outside it", COLOURS[1]),
    ],
    layout: { xaxis: axis("predicted", logAxis(low, high)), yaxis: axis("observed", logAxis(low, high)) },
  };
}

function showValidation() {
  const { by, surprising, measures } = content.validation;
  const owner = section(
    "validation",
    `Each ${by} was held out once, and predicted from the rest.`,
    "Error and bias are on the log scale: an error of 0.2 is about 20%, and a bias above 0 means that predictions are too high.",
    "About 95% of the rows should lie within their 95% predictive intervals.",
    "Of two models of the same rows, the one with the higher log score predicts better.",
  );
  const decimal = (value) => value?.toFixed(3) ?? "–";
  const rows = measures.map((measure) => [
    measure.label, count(measure.rows), decimal(measure.error), decimal(measure.bias),
    `${(100 * measure.coverage).toFixed(1)}%`, decimal(measure.log_score),
  ]);
  owner.querySelector(".table").append(table(["Measure", "Rows", "Error", "Bias", "Coverage", "Log score"], rows, 1));
  owner.querySelector(".surprising").textContent = surprising;
  drawPanels(owner, measures.map(heldOutPanel));
}
