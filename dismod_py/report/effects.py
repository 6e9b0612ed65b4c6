"""The multipliers and the children's effects, as ratios with intervals."""

import numpy as np

from dismod_py.common.arrays import NONE, Floats, starts
from dismod_py.common.names import Rate
from dismod_py.common.summaries import FIT_AND_INTERVAL, summarised
from dismod_py.engine.model.structure import Grid, Multiplier
from dismod_py.estimates.drawn import Drawn
from dismod_py.estimates.grid import MEANINGS, rate_label
from dismod_py.estimates.hierarchical import Hierarchical
from dismod_py.estimates.strata import Sexes
from dismod_py.inputs.read import Inputs
from dismod_py.report.html import Content
from dismod_py.workspace import labels

_MOST_POINTS = 10_000  # of the curves of random effects; beyond that only averages are shown
_MOST_EFFECTS = 12_000


def _figures(values: Floats, ratio: bool) -> list[list[float]]:
    """(fit, lower and upper; item), to five digits."""
    figures = summarised(values.T)[FIT_AND_INTERVAL]
    with np.errstate(over="ignore"):
        figures = np.exp(figures) if ratio else figures
    return [[float(f"{number:.5g}") for number in line] for line in figures.tolist()]


def _effect(grid: Grid, values: Floats, ratio: bool, with_curve: bool) -> Content:
    """Its mean over the grid's points, on the log scale; and the points themselves."""
    effect: Content = {"mean": [x for [x] in _figures(values.mean(axis=1, keepdims=True), ratio)]}
    if grid.size > 1 and with_curve:
        effect["curve"] = {
            "ages": grid.ages,
            "times": grid.times,
            "values": _figures(values, ratio),
        }
    return effect


def _describe(inputs: Inputs, sexes: Sexes, multiplier: Multiplier) -> Content:
    name = inputs.tables["covariate"].names[multiplier.covariate]
    if multiplier.rate is not None:
        target = rate_label(multiplier.rate)
    else:
        integrand = inputs.tables["integrand"].names[multiplier.integrand_id]
        target = MEANINGS.get(inputs.model.integrands[multiplier.integrand_id], [integrand])[0]
        how = "Measured" if multiplier.kind == "meas_value" else "Noise in measured"
        target = f"{how} {target.lower()}"
    if len(groups := labels.group_names(inputs)) > 1:
        target += f" in the group {groups[multiplier.group]}"
    noise, words = multiplier.kind == "meas_noise", sexes.labels
    meaning = f"{'added noise' if noise else 'ratio'} per unit of {name}"
    if multiplier.covariate == sexes.covariate and not noise:
        both = [word.lower() for word in words if word in ("Female", "Male")]
        meaning = f"ratio, {both[1]} to {both[0]}" if len(both) == 2 else meaning
    return {"covariate": name, "target": target, "meaning": meaning, "ratio": not noise}


def of_vectors(drawn: Drawn) -> Content:
    inputs, sexes, vectors = drawn.inputs, drawn.sexes, drawn.root_vectors
    model, variables = inputs.model, inputs.variables
    first = starts(np.bincount(variables.piece, minlength=len(variables.pieces)))
    multipliers: list[Content] = [
        _describe(inputs, sexes, m) | {"subgroups": []} for m in model.multipliers
    ]
    children: dict[int, list[Content]] = {}
    subgroups = inputs.tables["subgroup"].names
    ranked = drawn.places.by_importance(drawn.data_by_node)[1 : 1 + len(model.children)]
    rates = len({piece.rate for piece in variables.pieces if piece.child != NONE})
    shown = set(ranked[: _MOST_EFFECTS // max(rates, 1)])
    for piece, start, stop in zip(variables.pieces, first[:-1], first[1:], strict=True):
        grid, values = model.smoothings[piece.smoothing].grid, vectors[:, start:stop]
        with_curve = start >= variables.n_random or variables.n_random <= _MOST_POINTS
        if piece.multiplier != NONE:
            entry = multipliers[piece.multiplier]
            effect = _effect(grid, values, entry["ratio"], with_curve)
            if piece.subgroup == NONE:
                entry |= effect
            else:
                entry["subgroups"].append(effect | {"name": subgroups[piece.subgroup]})
        elif piece.child != NONE and (node := model.children[piece.child]) in shown:
            effect = _effect(grid, values, True, with_curve) | {"node": node}
            children.setdefault(piece.rate, []).append(effect)
    random = {model.smoothings[p.smoothing].grid.size for p in variables.pieces if p.child != NONE}
    return {
        "multipliers": [entry for entry in multipliers if "mean" in entry or entry["subgroups"]],
        "children": [
            {"label": rate_label(Rate(k)), "effects": listed} for k, listed in children.items()
        ],
        "childrenVary": max(random, default=1) > 1,
        "childrenLeftOut": len(ranked) - len(shown),
    }


def _ratio(logs: Floats) -> list[float]:
    return [figure for [figure] in _figures(logs[:, None], ratio=True)]


def of_hierarchy(estimates: Hierarchical) -> Content:
    """The places are those with none under them, since their levels hold all the others'."""
    names, multipliers = estimates.tables["covariate"].names, []
    for effect in estimates.results.ratios():
        name, acts_on = names[effect.covariate], effect.target
        target = (
            rate_label(acts_on)
            if isinstance(acts_on, Rate)
            else f"Measured {MEANINGS[acts_on][0].lower()}"
        )
        entry = {"covariate": name, "target": target, "meaning": f"ratio per unit of {name}"}
        multipliers.append(
            entry | {"ratio": True, "subgroups": [], "mean": _ratio(effect.log_ratio)}
        )
    places, levels = estimates.places, estimates.results.place_effects()
    ranked = places.by_importance(estimates.data_by_node)[1:]
    leaves = ranked[~np.isin(ranked, places.parents)]
    shown, children = leaves[: _MOST_EFFECTS // max(len(levels), 1)], []
    for rate, logs in levels.items():
        if logs[:, shown].any():
            means = zip(
                shown.tolist(), zip(*_figures(logs[:, shown], True), strict=True), strict=True
            )
            entries = [{"node": node, "mean": mean} for node, mean in means]
            children.append({"label": rate_label(Rate[rate]), "effects": entries})
    return {
        "multipliers": multipliers,
        "children": children,
        "childrenVary": True,
        "childrenLeftOut": len(leaves) - len(shown),
    }
