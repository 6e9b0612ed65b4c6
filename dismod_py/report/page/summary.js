// The parts in words: how the fit ended, the findings of check, and what was assumed.

const banner = (tone, lead, text) => element("p", `banner ${tone}`, element("b", "", lead), " ", text);

function facts(pairs) {
  const pair = ([name, value]) => element("div", "", element("dt", "", name), element("dd", "", value));
  return element("dl", "", ...pairs.filter(([, value]) => value).map(pair));
}

function verdicts(fit) {
  if (fit.cascade) return cascadeVerdicts();
  if (fit.message === undefined) {
    return [banner("doubt", "Not recorded.", "The database does not say whether the fit converged.")];
  }
  const banners = [
    fit.converged
      ? banner("good", "", fit.message)
      : banner("bad", "Do not use these estimates.", fit.message),
  ];
  if (fit.variables === "fixed" && fit.random) {
    const text = "`fit fixed` holds the random effects at zero, so the children have their parent's rates.";
    banners.push(banner("doubt", "Fixed effects only.", text));
  }
  if (fit.variables === "random") {
    const text = "`fit random` leaves the parent's rates and the multipliers at their start values.";
    banners.push(banner("doubt", "Random effects only.", text));
  }
  return banners;
}

/** Without a zero sum, the parent's level can drift away from all of its children. */
function lopsidedChildren() {
  const parent = nodeName(content.curves.places[0]);
  return content.effects.children.flatMap(({ label, effects }) => {
    const logs = effects.map((effect) => Math.log(effect.mean[0])).filter((log) => log !== 0 && Number.isFinite(log));
    const mean = logs.reduce((sum, log) => sum + log, 0) / logs.length;
    const oneSided = logs.filter((log) => log * mean > 0).length >= 0.8 * logs.length;
    if (!(logs.length >= 2 && oneSided && Math.abs(mean) > Math.log(1.5))) return [];
    const text = `${label} in its children is typically ${figure(Math.exp(mean))} times its own. ` +
      "Read the children's curves instead, or centre them on it with the option zero_sum_child_rate.";
    return [banner("doubt", `${parent} is not typical of its children.`, text)];
  });
}

function showEnding() {
  const { fit, curves, findings, warnings } = content;
  const stale = findings.filter((finding) => finding.kind === "stale");
  if (fit.outdated && !stale.length) {
    stale.push({ message: "The tables changed after the fit.", remedy: "Run `fit` again." });
  }
  const simulated = `The fit is of simulated data set ${fit.simulated}, which is what the plots show.`;
  section("fit").querySelector("#ending").append(
    ...verdicts(fit),
    ...stale.map((finding) => banner("bad", "Out of date.", `${finding.message} ${finding.remedy}`)),
    ...((fit.simulated ?? null) === null ? [] : [banner("doubt", "Simulated data.", simulated)]),
    ...warnings.map((message) => banner("doubt", "Warning.", message)),
    ...(fit.source === "estimate" ? [] : lopsidedChildren()),
    facts([
      ["Results of", fit.source],
      [fit.cascade ? "Data rows" : "Data rows used", count(fit.used)],
      ["Held out", fit.held && count(fit.held)],
      ["Outside the model", fit.excluded && count(fit.excluded)],
      ["Variables", fit.source === "fit" && `${count(fit.fixed)} fixed, ${count(fit.random)} random`],
      ["Iterations", fit.iterations && count(fit.iterations)],
      ["Objective", fit.objective?.toFixed(3)],
      ["Draws for the bands", curves.draws ? `${count(curves.draws)}, ${curves.drawsFrom}` : "none"],
      ["Findings of check", link("#findings", count(findings.length))],
    ]),
    ...(fit.cascade ? [jobTable()] : []),
    element("ul", "", ...(fit.learned ?? []).map((text) => element("li", "", text))),
  );
}

function showFindings() {
  const entry = ({ kind, message, remedy }) =>
    banner("plain", `${kind}:`, `${message}\nWhat to do: ${remedy}`);
  const entries = content.findings.map(entry);
  section("findings").querySelector(".list").append(
    ...(entries.length ? entries : [element("p", "", "Nothing was found.")]),
  );
}

function showAssumptions() {
  const items = [...content.assumptions, ...cascadeAssumptions()].map((text) => element("li", "", text));
  section("assumptions").querySelector("ul").append(...items);
}
