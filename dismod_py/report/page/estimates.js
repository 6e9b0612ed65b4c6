// Each measure by age and by time, with its band and the data.

const MOST_NEAR_ROWS = 400;
const MOST_FAR_ROWS = 200;
const MOST_ERROR_BARS = 40;
const NO_VALUE = 65535;
const curveCodes = content.curves && decoded(content.curves.packed.codes, Uint16Array);
const curveScales = content.curves && decoded(content.curves.packed.scales, Float64Array);

const curveOf = (node) => content.curves.curveOfPlace[content.curves.places.indexOf(node)];

/** The fit, lower and upper values at `points` of the grid, in the measure's unit. */
function curveValues(node, sex, measureIndex, points) {
  const { blocks, measures, ages, times } = content.curves;
  const block = blocks[curveOf(node)][sex * measures.length + measureIndex];
  const [scale, low, step] = curveScales.subarray(3 * block, 3 * block + 3);
  const { factor } = measures[measureIndex];
  return range(3).map((statistic) => points.map((point) => {
    const code = curveCodes[(3 * block + statistic) * ages.length * times.length + point];
    return code === NO_VALUE ? NaN : factor * scale * Math.sinh(low + step * code);
  }));
}

/** A cut through the grid: the axis that it runs along, and where the other one is held. */
function cutByAge(choice) {
  const { ages, times, timeless } = content.curves;
  const year = times[choice.year];
  const gaps = [times[choice.year - 1], times[choice.year + 1]].filter(Number.isFinite);
  const reach = timeless ? Infinity : Math.max(2.5, ...gaps.map((other) => Math.abs(other - year) / 2));
  return {
    along: "age", x: ages, at: "Age", axis: axis("Age (years)", padded(ages)),
    points: ages.map((_, k) => k * times.length + choice.year),
    isNear: (row) => distance("time", row, year) <= reach, showsFar: true,
    near: timeless ? "" : ` within ${short(reach)} years of ${short(year)}`,
  };
}

function cutByTime(choice) {
  const { ages, times, timeless, timeSpan } = content.curves;
  const age = ages[choice.age];
  const x = timeless ? timeSpan : times;
  const reach = age < 5 ? 0.5 : 1;
  return {
    along: "time", x, at: "Year", axis: yearAxis("Year", ...timeSpan, padded(x)),
    points: x.map((_, k) => choice.age * times.length + (timeless ? 0 : k)),
    isNear: (row) => distance("age", row, age) < reach, showsFar: false,
    near: ` whose ages reach ${short(age)}`,
  };
}

function padded(x) {
  const margin = (x.at(-1) - x[0]) / 80;
  return { range: [x[0] - margin, x.at(-1) + margin] };
}

/** Markers at the rows' middles, lines over their spans and, for a few, their 95% intervals. */
function dataTraces(rows, cut, measure, valueOf, colour, opacity, withErrors) {
  const segments = (ends) => rows.flatMap((row) => [...ends(row), null]);
  const lines = (x, y, alpha, meta) => ({
    x: segments(x), y: segments(y), mode: "lines", line: { color: faded(colour, alpha), width: 1 },
    hoverinfo: "skip", showlegend: false, meta,
  });
  const centre = (row) => middle(cut.along, row);
  const ends = (row) => [data[`${cut.along}_lower`][row], data[`${cut.along}_upper`][row]];
  const limits = (row) => [valueOf(row, "lower"), valueOf(row, "upper")];
  return [
    lines(ends, (row) => [valueOf(row), valueOf(row)], opacity * 0.6, "spans"),
    ...(withErrors ? [lines((row) => [centre(row), centre(row)], limits, 0.35, "errors")] : []),
    {
      x: rows.map(centre), y: rows.map((row) => valueOf(row)), mode: "markers", meta: "data",
      marker: {
        color: faded(colour, opacity), size: withErrors ? 6 : 4,
        symbol: rows.map((row) => (data.held[row] ? "x-thin-open" : "circle")),
      },
      hoverinfo: "text", hovertext: rows.map((row) => describeRow(row, measure)), showlegend: false,
    },
  ];
}

/** The range of y. Neither a few wild rows nor a very wide band may flatten the curve. */
function valueRange(lines, values, log) {
  const usable = (numbers) => numbers.filter((v) => Number.isFinite(v) && (!log || v > 0));
  const [fit, lower, upper] = range(3).map((k) => usable(lines.flatMap((line) => line[k])));
  const sorted = usable(values).sort((a, b) => a - b);
  const bulk = sorted.slice(Math.floor(sorted.length * 0.03), Math.ceil(sorted.length * 0.97));
  const core = [...fit, ...bulk];
  if (!core.length) return log ? [0.1, 10] : [0, 1];
  const wanted = [...fit, ...lower, ...upper, ...sorted];
  const peak = greatest(core);
  if (!log) {
    const bandTop = Math.min(greatest(upper), 3 * peak);
    const top = Math.max(peak, bandTop, greatest(sorted.filter((v) => v <= 1.5 * peak)));
    const bottom = Math.min(0, least(core));
    const margin = (top - bottom || 1) * 0.04;
    return [bottom - margin / 2, top + margin];
  }
  const top = Math.min(greatest(wanted), 100 * peak);
  return [Math.max(least(wanted), least(core) / 100, peak / 1e5) / 1.2, top * 1.2];
}

/** Shades the ages or years that no data of any measure cover, in any place. */
function beyondData(cut) {
  const used = range(data.id.length).filter((row) => !data.held[row]);
  if (!used.length) return [];
  const from = least(used.map((row) => data[`${cut.along}_lower`][row]));
  const to = greatest(used.map((row) => data[`${cut.along}_upper`][row]));
  return [[cut.x[0], from], [to, cut.x.at(-1)]]
    .filter(([x0, x1]) => x1 - x0 > 1)
    .map(([x0, x1]) => ({
      type: "rect", x0, x1, yref: "paper", y0: 0, y1: 1, layer: "below",
      fillcolor: faded(GREY, 0.14), line: { width: 0 },
    }));
}

function curveRemarks(lines, [bottom, top]) {
  const all = (k) => lines.flatMap((line) => line[k]);
  const [fit, lower, upper] = range(3).map(all);
  if (!fit.every(Number.isFinite)) return ["There is no estimate here."];
  if (!content.curves.draws) return [];
  if (!lower.every(Number.isFinite)) return ["No band: some draws give no value."];
  if (lower.every((value, k) => value === upper[k])) return ["Held by the model, not estimated."];
  const cutOff = upper.some((v) => v > top) || lower.some((v, k) => v < bottom && fit[k] > bottom);
  return cutOff ? ["The band runs off the scale."] : [];
}

/** The child of the chosen place that most of the rows come from, if there is one. */
function mainSource(rows, place) {
  const { parents } = content.nodes;
  const counts = new Map();
  for (const row of rows) {
    let node = data.node[row];
    while (node !== place && parents[node] !== place) node = parents[node];
    counts.set(node, (counts.get(node) ?? 0) + 1);
  }
  const [node, most] = [...counts].reduce((a, b) => (b[1] > a[1] ? b : a));
  if (node === place || most < 0.7 * rows.length) return "";
  return `${most === rows.length ? "All" : "Most"} of its data are from ${nodeName(node)}.`;
}

function dataRemarks(cut, place, ofMeasure, near, far, offScale) {
  const some = (rows, most) => (rows.length > most ? `A random ${most} of ` : "");
  if (!ofMeasure.length) return ["No data on this measure here."];
  return [
    near.length ? `${some(near, MOST_NEAR_ROWS)}${counted(near.length, "data row")}${cut.near}.`
      : `No data rows${cut.near}.`,
    far.length && `In grey, ${some(far, MOST_FAR_ROWS).toLowerCase()}${count(far.length)} from other years.`,
    offScale && `${count(offScale)} off the scale.`,
    mainSource(ofMeasure, place),
  ];
}

function curveTraces(choice, cut, measure, lines) {
  const { sexes } = content.curves;
  const drawn = (line, name, colour) =>
    lineWithBand(cut.x, line, { name, colour, unit: measure.unit, at: cut.at });
  if (lines.length > 1 && lines.every((line) => String(line) === String(lines[0]))) {
    return drawn(lines[0], `The same for each ${sexes.title === "Sex" ? "sex" : "value"}`, INK);
  }
  return choice.sexes.flatMap((sex, k) =>
    drawn(lines[k], sexes.name === null ? "Estimate" : sexes.labels[sex], sexColour(sex)));
}

function estimatePanel(choice, cut, measure, measureIndex) {
  const { sexes } = content.curves;
  const lines = choice.sexes.map((sex) => curveValues(choice.node, sex, measureIndex, cut.points));
  const hidden = choice.shown === "hidden";
  const ofMeasure = hidden ? [] : choice.rows.filter((row) => data.measure[row] === measure.code);
  const near = ofMeasure.filter(cut.isNear);
  const far = cut.showsFar ? ofMeasure.filter((row) => !cut.isNear(row)) : [];
  const [nearShown, farShown] = [near.slice(0, MOST_NEAR_ROWS), far.slice(0, MOST_FAR_ROWS)];
  const adjustment = (row) => (choice.shown === "adjusted" ? data.adjustment[row] : 1);
  const measured = (row, name = "value") => data[name][row] * measure.factor * adjustment(row);

  const values = [...nearShown, ...farShown].map((row) => measured(row));
  const [bottom, top] = valueRange(lines, values, choice.log);
  // A log axis has no place for zero, so what reaches down to it ends just under the plot.
  const floored = (value) => (choice.log && value <= 0 ? bottom / 10 : value);
  const valueOf = (row, name) => floored(measured(row, name));

  const few = nearShown.length <= MOST_ERROR_BARS;
  const opacity = few ? 0.85 : nearShown.length <= 150 ? 0.55 : 0.35;
  const traces = farShown.length ? dataTraces(farShown, cut, measure, valueOf, GREY, 0.3, false) : [];
  for (const sex of new Set(nearShown.map((row) => data.sex[row]))) {
    const rows = nearShown.filter((row) => data.sex[row] === sex);
    traces.push(...dataTraces(rows, cut, measure, valueOf, sexColour(sex), opacity, few));
  }
  const curves = curveTraces(choice, cut, measure, lines);
  const bands = curves.filter((trace) => trace.meta === "band");
  for (const band of bands) band.y = band.y.map(floored);

  const offScale = values.filter((value) => value < bottom || value > top).length;
  const scale = choice.log ? logAxis(bottom, top) : { range: [bottom, top], separatethousands: true };
  return {
    title: measure.label,
    alias: measure.name !== "prevalence" && measure.name,
    subtitle: measure.meaning,
    caption: prose([
      ...curveRemarks(lines, [bottom, top]),
      ...(hidden ? [] : dataRemarks(cut, choice.node, ofMeasure, near, far, offScale)),
    ]),
    traces: [...bands, ...traces, ...curves.filter((trace) => trace.meta === "estimate")],
    layout: {
      xaxis: { ...cut.axis, range: [...cut.axis.range] }, yaxis: axis(measure.unit, scale),
      shapes: beyondData(cut), showlegend: sexes.name !== null,
    },
  };
}

function placeRemarks(choice) {
  const { placeOfCurve, placesLeftOut, sexes } = content.curves;
  const standIn = placeOfCurve[curveOf(choice.node)];
  const between = !comparedSexes().includes(choice.sexes[0]);
  return [
    standIn !== choice.node &&
      `The fit does not tell ${nodeName(choice.node)} apart from ${nodeName(standIn)}, whose curves these are.`,
    choice.rows.some((row) => data.node[row] !== choice.node) &&
      `The data include those of the places within ${nodeName(choice.node)}.`,
    content.effects.children.length &&
      (content.fit.source === "fit" ? choice.node === placeOfCurve[0] : content.nodes.parents.includes(choice.node)) &&
      "Its curves are the level that its places vary around, not their sum. Choose one to see the fit to its data.",
    choice.sexes.length > 1 && choice.rows.some((row) => !choice.sexes.includes(data.sex[row])) &&
      (sexes.title === "Sex" ? "Dark points are of the sexes together." : "Dark points are of mixed groups."),
    between && content.fit.source !== "estimate" && `The curves are at ${sexes.name} = ${sexes.reference}, not an average weighted by population.`,
    content.covariates,
    content.data.adjustable && choice.shown === "measured" &&
      "Data with other covariate values need not lie on them; the Data chooser can adjust for that.",
    choice.shown === "adjusted" && "Each data row is scaled to these values by the fitted multipliers.",
    placesLeftOut && `To keep this page small it leaves out ${counted(placesLeftOut, "place")}; \`export\` gives their estimates.`,
    data.id.length < content.data.total &&
      `The page holds a random ${count(data.id.length)} of the ${count(content.data.total)} data rows.`,
  ];
}

const estimatePanels = (choice, cut) =>
  content.curves.measures.map((measure, k) => estimatePanel(choice, cut, measure, k));
const shaded = (cut, what) => beyondData(cut).length && `Shaded ${what} have no data at all.`;

function drawByAge(choice) {
  const { times, timeless, draws } = content.curves;
  const ageCut = cutByAge(choice);
  const byAge = section(
    "by-age",
    draws ? "Lines are the fit, and bands its 95% intervals." : "Lines are the fit. There are no bands; the warning above says why.",
    "Points are data, with a bar across their ages and, where they are few, their own 95% intervals.",
    content.fit.held && "Crosses were held out of the fit.",
    shaded(ageCut, "ages"),
    ...placeRemarks(choice),
  );
  const year = timeless ? "" : `, ${short(times[choice.year])}`;
  byAge.querySelector("h2").textContent = `Estimates by age: ${choice.title}${year}`;
  drawPanels(byAge, estimatePanels(choice, ageCut));
}

function drawByTime(choice) {
  const { ages, times, timeless } = content.curves;
  const timeCut = cutByTime(choice);
  if (!hasTimeAxis()) {
    section("by-time", `The model covers one time only, ${short(times[0])}.`);
    return;
  }
  const byTime = section(
    "by-time",
    timeless && "The model has no time trend: the lines are flat by assumption.",
    "Points are the data whose ages reach the chosen one, with a bar across their years.",
    "A wide age group need not lie on the line of one age.",
    shaded(timeCut, "years"),
  );
  byTime.querySelector("h2").textContent = `Estimates by time: ${choice.title}, age ${short(ages[choice.age])}`;
  drawPanels(byTime, estimatePanels(choice, timeCut));
}
