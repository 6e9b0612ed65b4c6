"""Variables whose values the data do not decide."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from dismod_py.checks.finding import Finding, about, counted, first_few
from dismod_py.common.arrays import NONE, Bools, Floats, Ints, look_up
from dismod_py.common.names import PRIOR_KINDS, STUDENT_DENSITIES, Density
from dismod_py.engine.model.constraints import Constraints
from dismod_py.engine.model.observations import prior_terms
from dismod_py.engine.model.structure import Measurements
from dismod_py.engine.model.variables import describe
from dismod_py.inputs.read import Inputs

_ON_LIMIT = 1e-6  # relative to the limit


def _joined_to(anchored: Bools, first: Ints, second: Ints) -> Bools:
    """Spread a mark along the links from first[k] to second[k], in both directions."""
    reached = anchored.copy()
    while (crossing := reached[first] != reached[second]).any():
        reached[first[crossing]] = reached[second[crossing]] = True
    return reached


def uninformed(inputs: Inputs, constraints: Constraints, in_data: Ints) -> Iterator[Finding]:
    """A prior on a difference informs a variable only if something informs the other end."""
    model, variables = inputs.model, inputs.variables
    # A child without data is held at zero, but that is not knowledge of its effects.
    estimated = (variables.lower < variables.upper) & (model.bound_random > 0)
    anchored = ~np.where(variables.random, estimated, constraints.free)
    terms, limited = prior_terms(model, variables, None), constraints.differences
    variable, neighbour = terms.priors["variable"], terms.priors["neighbour"]
    linked, tied = neighbour != NONE, limited.lower == limited.upper
    anchored[np.concatenate([in_data, variable[~linked], terms.likelihood.noise_variables])] = True
    informed = _joined_to(
        anchored,
        np.concatenate([variable[linked], limited.variable[tied]]),
        np.concatenate([neighbour[linked], limited.neighbour[tied]]),
    )
    if len(ids := np.flatnonzero(~informed)):
        message = (
            f"Neither data nor a prior informs {counted(len(ids), 'variable')}: "
            f"{first_few(ids, partial(describe, model, variables))}."
        )
        remedy = (
            "Their fitted values would be arbitrary. Give them a value prior that is not uniform, "
            "tie them to their neighbours with dage or dtime priors, make them constant, or add "
            "data that involve them."
        )
        yield about("uninformed", "var", ids, message, remedy)


def _mulstd_faults(inputs: Inputs, used: Measurements, mulstd: int) -> Iterator[tuple[str, str]]:
    """Why the objective's least value is not at this multiplier's true one, and the remedy."""
    model, variables = inputs.model, inputs.variables
    densities = look_up(model.priors.density, variables.priors, NONE)
    informative = densities > Density.uniform
    scaled = (variables.mulstds == mulstd) & informative
    if not scaled.any():
        return
    child = variables.of_piece("child")[scaled.any(axis=1)]
    if len(empty := np.setdiff1d(child, [NONE, *np.unique(used.rows.child)])):
        names = first_few(
            model.children[empty], lambda node: repr(inputs.tables["node"].names[node])
        )
        yield (
            f"It scales the effects of {counted(len(empty), 'child node')} with no data ({names}). "
            "Those effects stay at zero, so each pulls the multiplier towards its lower limit.",
            "Give it a fixed value, or take those nodes from under the parent node while it is "
            "estimated.",
        )
    grid = variables.piece == variables.piece[np.argmax(scaled.any(axis=1))]
    kinds = [
        kind for kind, any_ in zip(PRIOR_KINDS, informative[grid].any(axis=0), strict=True) if any_
    ]
    free = np.count_nonzero((variables.lower < variables.upper)[grid])
    if len(kinds) > 1 and np.count_nonzero(informative[grid]) > free:
        yield (
            f"Its grid has {' and '.join(kinds)} priors. Their product is not normalised, so the "
            "multiplier comes out too small.",
            "Give it a fixed value, or make the other priors of that grid uniform.",
        )
    if np.isin(densities[scaled], STUDENT_DENSITIES).all():
        yield (
            "It scales only Student's t priors, whose density here lacks the term that keeps a "
            "standard deviation from growing without limit.",
            "Give it a fixed value, or use gaussian or log_gaussian priors.",
        )


def untrusted_mulstds(
    inputs: Inputs, constraints: Constraints, used: Measurements
) -> Iterator[Finding]:
    model, variables = inputs.model, inputs.variables
    for mulstd in np.flatnonzero(
        (variables.of_piece("mulstd") != NONE) & constraints.free
    ).tolist():
        for reason, remedy in _mulstd_faults(inputs, used, mulstd):
            message = f"The estimate of {describe(model, variables, mulstd)} cannot be trusted."
            yield about("untrusted_mulstd", "var", [mulstd], f"{message} {reason}", remedy)


def _at_limit(values: Floats, limit: Floats, other: Floats, force: Floats) -> Bools:
    """`force` is the Lagrange multiplier, made positive where it pushes against `limit`."""
    distance = np.abs(values - limit)
    reach = _ON_LIMIT * np.maximum(np.abs(limit), _ON_LIMIT * np.minimum(np.abs(other - limit), 1))
    pressed = (force > 0) & (distance < np.abs(values - other))
    return np.isfinite(limit) & (limit != other) & (pressed | (distance <= reach))


def _sides(values: Floats, lower: Floats, upper: Floats, lagrange: Floats) -> dict[str, Bools]:
    return {
        "lower": _at_limit(values, lower, upper, -lagrange),
        "upper": _at_limit(values, upper, lower, lagrange),
    }


def on_bounds(
    inputs: Inputs, constraints: Constraints, x: Floats, lagrange: Floats
) -> Iterator[Finding]:
    """`lagrange` is by (variable, PriorKind)."""
    variables, name = inputs.variables, partial(describe, inputs.model, inputs.variables)
    consequence = "The limit sets such a value, not the data, and its interval is unreliable."
    for side, at_limit in _sides(x, constraints.lower, constraints.upper, lagrange[:, 0]).items():
        of_prior = getattr(constraints, side) == getattr(variables, side)
        for set_by, source, change in [
            (of_prior, "of the value prior", f"{'rate' if inputs.tables.nine else 'prior'}.{side}"),
            (~of_prior & variables.random, "that bound_random sets", "the option bound_random"),
            (~of_prior & ~variables.random, "that bnd_mulcov sets", "the bound of `bnd_mulcov`"),
        ]:
            if ids := np.flatnonzero(at_limit & set_by).tolist():
                message = (
                    f"The fit left {counted(len(ids), 'variable')} on the {side} bound {source}: "
                    f"{first_few(ids, lambda k: f'{name(k)} = {x[k]:.4g}')}."
                )
                remedy = f"{consequence} Unless that is meant, widen {change} and fit again."
                yield about("on_bound", "var", ids, message, remedy)

    limited = constraints.differences
    steps, forces = (
        x[limited.neighbour] - x[limited.variable],
        lagrange[limited.variable, limited.kind],
    )
    active = np.logical_or(*_sides(steps, limited.lower, limited.upper, forces).values())
    active &= constraints.free[limited.variable] | constraints.free[limited.neighbour]
    for kind in np.unique(limited.kind[active]).tolist():
        ids, prior = limited.variable[active & (limited.kind == kind)], PRIOR_KINDS[kind]
        message = (
            f"The fit left {counted(len(ids), 'difference')} on a bound of the {prior} prior, "
            f"from {first_few(ids, name)} to the next {prior[1:]}."
        )
        remedy = f"{consequence} Unless that is meant, widen the {prior} prior and fit again."
        yield about("on_bound", "var", ids, message, remedy)
