// The answer that the page opens with.

const ANSWER_WORDS = {
  Prevalence: ["People with the condition", "people"],
  Incidence: ["New cases in the year", "person-years"],
  Deaths: ["Deaths from the condition", "person-years"],
};
const MOST_RANKED_IN_VIEW = 30;

/** Three significant digits, since a count is an estimate too. */
const rounded = (three) => three.map((value) => (value === null ? NaN : Number(value.toPrecision(3))));

function answerCard(measure, k) {
  const { numbers, rates } = content.answer.whole;
  const [title, unit] = ANSWER_WORDS[measure];
  if (content.answer.assumed.includes(measure)) {
    const text = "No data measure this, so a number would only repeat an assumption.";
    return element("div", "card", element("h3", "", numbers ? title : measure), element("p", "note", text));
  }
  const [value, lower, upper] = rounded((numbers ?? rates)[k]);
  const interval = Number.isFinite(lower) ? `95% interval ${figure(lower)} to ${figure(upper)}` : "no interval";
  const per = `per 100,000 ${unit}, age-standardised`;
  return element(
    "div", "card",
    element("h3", "", numbers ? title : measure),
    element("p", "big", figure(value)),
    element("p", "", interval),
    element("p", "note", numbers ? `${withInterval(...rounded(rates[k]))} ${per}` : per),
  );
}

function rankingPanel(ranked, withoutData) {
  const [first] = content.answer.measures;
  const shown = [...ranked].reverse();
  const labelled = shown.length <= MOST_RANKED_IN_VIEW;
  const names = shown.map(({ node }) => nodeName(node));
  const rates = shown.map((place) => place.rates[0].map(finite));
  return {
    title: "Places in order", subtitle: `${first}, age-standardised, with 95% intervals`,
    caption: prose([
      "Where intervals overlap, the order is uncertain. The line marks the whole area.",
      withoutData && `The table ends with the ${counted(withoutData, "place")} without data, which are not ranked.`,
    ]),
    traces: [{
      x: rates.flatMap(([, lower, upper]) => [lower, upper, null]),
      y: rates.flatMap((_, k) => [k, k, null]),
      mode: "lines", hoverinfo: "skip", line: { color: faded(COLOURS[0], labelled ? 1 : 0.3), width: 1.5 },
    }, {
      x: rates.map(([value]) => value), y: range(shown.length), mode: "markers", meta: "ranking",
      marker: { color: COLOURS[0], size: labelled ? 7 : 3 }, hoverinfo: "text",
      hovertext: rates.map((three, k) => hover(names[k], withInterval(...three))),
    }],
    layout: {
      height: labelled ? Math.max(170, 80 + 16 * shown.length) : 420, showlegend: false,
      xaxis: axis("per 100,000", { rangemode: "tozero", separatethousands: true }),
      yaxis: axis("", {
        range: [-0.7, shown.length - 0.3], showgrid: false, showline: false, showticklabels: labelled,
        tickvals: labelled ? range(shown.length) : [], ticktext: names.map((name) => literal(clipped(name, 32))),
      }),
      shapes: [level(content.answer.whole.rates[0][0], "y", "dot")],
    },
  };
}

function showAnswer() {
  const { answer, fit } = content;
  if (answer.why) {
    section("answer", `There are no totals. ${answer.why}`);
    return;
  }
  const owner = section("answer", "Rates are standardised to the WHO's world population.", ...answer.notes);
  const whom = { Both: "both sexes", Female: "females", Male: "males" }[answer.sex];
  const ages = answer.ages.replace("Total,", "ages").toLowerCase();
  owner.querySelector("h2").textContent = `${nodeName(answer.whole.node)}, ${answer.year}: ${whom}, ${ages}`;
  const unsound = fit.outdated || fit.converged === 0 || fit.converged === false;
  owner.querySelector(".cards").before(
    ...(unsound ? [banner("bad", "Do not use these numbers.", "The next section says why.")] : []),
    ...content.caveats.map((text) => banner("doubt", "Rests on an assumption.", text)),
  );
  owner.querySelector(".cards").append(...answer.measures.map(answerCard));
  // The order of places without data would be that of their covariates, or chance.
  const ordered = [...answer.places].sort((a, b) => b.rates[0][0] - a.rates[0][0]);
  const [ranked, unranked] = [true, false].map((wanted) => ordered.filter(({ rows }) => rows > 0 === wanted));
  if (ordered.length < 2) return;
  const hasCases = Boolean(answer.whole.numbers);
  const headings = ["Rank", "Place", `${answer.measures[0]} per 100,000`, ...(hasCases ? ["Cases"] : [])];
  const rows = [...ranked, ...unranked].map(({ node, rates, numbers }, k) => [
    k < ranked.length ? count(k + 1) : "no data", nodeName(node), withInterval(...rounded(rates[0])),
    ...(hasCases ? [withInterval(...rounded(numbers[0]))] : []),
  ]);
  owner.querySelector(".ranking").hidden = false;
  owner.querySelector(".table").append(table(headings, rows, 2));
  drawPanels(owner, ranked.length ? [rankingPanel(ranked, unranked.length)] : []);
}
