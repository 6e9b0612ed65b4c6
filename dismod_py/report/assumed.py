"""What the estimates rest on besides the data, in words."""

import numpy as np

from dismod_py.checks.finding import counted
from dismod_py.common.arrays import NONE
from dismod_py.common.names import Density, Rate
from dismod_py.estimates.drawn import Drawn
from dismod_py.estimates.grid import rate_label
from dismod_py.estimates.hierarchical import Hierarchical
from dismod_py.estimates.strata import Sexes
from dismod_py.inputs.read import Inputs


def _rate(inputs: Inputs, rate: Rate) -> str:
    smoothings, variables = inputs.model.rates[rate], inputs.variables
    name = f"{rate_label(rate)} ({rate.name})"
    if smoothings.parent_smoothing == NONE:
        return f"{name} is zero."
    grid = inputs.model.smoothings[smoothings.parent_smoothing].grid
    run = slice(variables.parent_starts[rate], variables.parent_starts[rate] + grid.size)
    held, values = variables.lower[run] == variables.upper[run], variables.lower[run]
    if held.all() and np.ptp(values) == 0:
        how = f"is held at {values[0]:g}, not estimated"
    else:
        axes = {"age": grid.ages, "year": grid.times}
        knots = [
            f"{len(at)} {axis}s from {at[0]:g} to {at[-1]:g}"
            for axis, at in axes.items()
            if len(at) > 1
        ]
        flat = [axis for axis, at in axes.items() if len(at) == 1 and (rate, axis) != (0, "age")]
        parts = ["is held at given values, not estimated" if held.all() else "is estimated"]
        if knots:
            parts.append(f"is linear between {' and '.join(knots)}")
        if flat:
            parts.append(f"is the same for every {' and '.join(flat)}")
        if held.any() and not held.all():
            parts.append(f"is held at {counted(int(held.sum()), 'point')}")
        how = ", and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    if not len(inputs.model.children):
        return f"{name} {how}."
    varies = (smoothings.child_smoothings != NONE).any()
    return f"{name} {how}. {'Children have' if varies else 'No child has'} an effect on it."


def covariates_of_curves(inputs: Inputs, sexes: Sexes) -> str:
    """A sentence for the captions, or nothing."""
    model, names = inputs.model, inputs.tables["covariate"].names
    acting = [m for m in model.multipliers if m.kind != "meas_noise"]
    varying = set(inputs.tables["rate_eff_cov"].ids("covariate_id").tolist())
    described = {j: f"{names[j]} as in rate_eff_cov" for j in varying}
    described |= {
        j: f"each place's own {names[j]}" for j in inputs.background.place_covariates.covariates
    }
    settings = [
        described.get(j, f"{names[j]} = {model.references[j]:g}")
        for j in sorted({m.covariate for m in acting} - {sexes.covariate})
    ]
    if len(model.subgroup_groups) > 1 and any(m.rate is not None for m in acting):
        settings.append(f"the subgroup {inputs.tables['subgroup'].names[0]}")
    return f"The curves are for {', '.join(settings)}." if settings else ""


def covariates_of_hierarchy(estimates: Hierarchical) -> str:
    table, of_place = (
        estimates.tables["covariate"],
        estimates.background.place_covariates.covariates,
    )
    acting = {effect.covariate for effect in estimates.results.ratios()}
    settings = [
        f"each place's own {table.names[j]}"
        if j in of_place
        else f"{table.names[j]} = {table['reference'][j]:g}"
        for j in sorted(acting)
    ]
    return f"The curves are for {', '.join(settings)}." if settings else ""


def assumptions(drawn: Drawn) -> list[str]:
    inputs, sexes, data = drawn.inputs, drawn.sexes, drawn.measurements
    sentences = list(inputs.assumptions) or [_rate(inputs, rate) for rate in Rate]
    if sexes.covariate != NONE:
        coding = zip(sexes.labels, sexes.values, strict=True)
        if named := [f"{value:g} as {word.lower()}" for word, value in coding if "=" not in word]:
            sentences.append(f"This page reads the covariate {sexes.name} so: {', '.join(named)}.")
        if all(m.covariate != sexes.covariate or m.rate is None for m in inputs.model.multipliers):
            sentences.append(f"No rate has a multiplier of {sexes.name}.")
    kinds, counts = np.unique(data.density[~data.held_out], return_counts=True)
    if len(kinds) and not inputs.assumptions:
        used = (
            f"{Density(k).name} for {counted(int(n), 'row')}"
            for k, n in zip(kinds, counts, strict=True)
        )
        sentences.append(f"The data's densities are {', '.join(used)}.")
    sentences.append(
        f"Prevalence is worked out in steps of at most {inputs.model.step:g} years of age."
    )
    return sentences
