// The multipliers and the children's effects.

const MOST_LABELLED = 40;
const finite = (value) => value ?? NaN;

function ratioAxis(title, values) {
  const shown = [1, ...values].filter((value) => value > 0 && Number.isFinite(value));
  const [low, high] = [Math.max(least(shown), 1e-6), Math.min(greatest(shown), 1e6)];
  const margin = Math.max((high / low) ** 0.06, 1.02);
  return axis(title, logAxis(low / margin, high * margin));
}

/** A point and interval for each of `entries`, which have a name, a mean and perhaps `chosen`. */
function forest(title, subtitle, entries, axisTitle) {
  const sorted = [...entries].sort((a, b) => a.mean[0] - b.mean[0]);
  const labelled = sorted.length <= MOST_LABELLED;
  const traces = [false, true].flatMap((chosen) => {
    const ranks = range(sorted.length).filter((k) => Boolean(sorted[k].chosen) === chosen);
    const colour = chosen ? COLOURS[1] : COLOURS[0];
    const bold = labelled || chosen;
    return [{
      x: ranks.flatMap((k) => [sorted[k].mean[1], sorted[k].mean[2], null]),
      y: ranks.flatMap((k) => [k, k, null]),
      mode: "lines", hoverinfo: "skip", line: { color: faded(colour, bold ? 1 : 0.2), width: 1.5 },
    }, {
      x: ranks.map((k) => sorted[k].mean[0]), y: ranks, mode: "markers", meta: "effect",
      marker: { color: colour, size: bold ? 7 : 3 }, hoverinfo: "text",
      hovertext: ranks.map((k) => hover(sorted[k].name, withInterval(...sorted[k].mean))),
    }];
  });
  const rows = { range: [-0.7, sorted.length - 0.3], showgrid: false, showline: false };
  const labels = { tickvals: range(sorted.length), ticktext: sorted.map((e) => literal(clipped(e.name, 32))) };
  const numbers = sorted.map((entry, k) => ({
    text: withInterval(...entry.mean), xref: "paper", x: 1, xanchor: "left", y: k,
    showarrow: false, font: { size: 11 },
  }));
  return {
    title, subtitle, traces,
    layout: {
      height: labelled ? 70 + 20 * Math.max(sorted.length, 3) : 380, showlegend: false,
      margin: { l: 30, r: labelled ? 135 : 10, t: 20, b: 40 }, annotations: labelled ? numbers : [],
      xaxis: ratioAxis(axisTitle, sorted.flatMap((entry) => entry.mean)), shapes: [level(1, "y")],
      yaxis: labelled ? axis("", { ...rows, ...labels })
        : axis(`${count(sorted.length)} in order of size`, { ...rows, showticklabels: false }),
    },
  };
}

/** An effect that varies: against age with a line for each year, or against time. */
function effectCurve(title, subtitle, { ages, times, values }, ratio) {
  const byAge = ages.length > 1;
  const traces = (byAge ? times : [null]).flatMap((time, t) => {
    const lines = values.map((line) => line.filter((_, k) => !byAge || k % times.length === t).map(finite));
    const name = byAge && times.length > 1 ? short(time) : "Estimate";
    const style = { name, colour: COLOURS[t % COLOURS.length], at: byAge ? "Age" : "Year" };
    return lineWithBand(byAge ? ages : times, lines, style);
  });
  return {
    title, subtitle, traces,
    layout: {
      xaxis: byAge ? axis("Age (years)") : yearAxis("Year", times[0], times.at(-1)),
      yaxis: ratio ? ratioAxis("ratio", values.flat()) : axis("multiplier"),
      shapes: [level(ratio ? 1 : 0, "x")], showlegend: byAge && times.length > 1,
    },
  };
}

function multiplierCells({ covariate, target, meaning, mean, curve }) {
  const held = content.curves.draws && mean?.[1] === mean?.[2] ? ", held" : "";
  const estimate = curve ? "varies; see below" : mean ? withInterval(...mean) + held : "by subgroup; see below";
  return [covariate, target, meaning, estimate];
}

function showMultipliers() {
  const { multipliers } = content.effects;
  if (!multipliers.length) {
    section("multipliers", "The model has none.");
    return;
  }
  const owner = section("multipliers", "A ratio is the exponential of the multiplier; 1 means no effect.", fromTopFit());
  const headings = ["Covariate", "Acts on", "Meaning", "Estimate (95% interval)"];
  owner.querySelector(".table").append(table(headings, multipliers.map(multiplierCells), 3));
  drawPanels(owner, multipliers.flatMap(({ covariate, target, meaning, ratio, curve, subgroups }) => {
    const title = `${target}: ${covariate}`;
    const extra = "each subgroup's ratio over its group's, averaged over any grid";
    return [
      ...(curve ? [effectCurve(title, meaning, curve, ratio)] : []),
      ...(subgroups.length ? [forest(title, extra, subgroups, "ratio per unit")] : []),
    ];
  }));
}

function drawChildren(choice) {
  const { children, childrenVary, childrenLeftOut } = content.effects;
  if (!children.length || content.fit.variables === "fixed") {
    section("children", children.length ? "`fit fixed` estimates none." : "The model has none.");
    return;
  }
  const parent = nodeName(content.curves.places[0]);
  const owner = section(
    "children",
    `Each place's rate over that of ${parent}, at the same covariates${content.curves.draws ? ", with its 95% interval" : ""}.`,
    content.fit.source === "estimate"
      ? "A place without data has the ratio of the place above it, with a wider interval."
      : "A place without data has a ratio of 1.",
    fromTopFit(),
    childrenVary && "An effect that varies with age or time is averaged over its grid.",
    childrenLeftOut && `The ${count(childrenLeftOut)} with the least data are left out.`,
  );
  const forests = children.map(({ label, effects }) => {
    const entries = effects.map((effect) =>
      ({ ...effect, name: nodeName(effect.node), chosen: isUnder(choice.node, effect.node) }));
    return forest(label, "", entries, `ratio to ${clipped(parent, 24)}`);
  });
  const curves = children.flatMap(({ label, effects }) => effects
    .filter(({ node, curve }) => curve && isUnder(choice.node, node))
    .map(({ node, curve }) => effectCurve(`${label}: ${nodeName(node)}`, `ratio to ${parent}`, curve, true)));
  drawPanels(owner, [...forests, ...curves]);
}
