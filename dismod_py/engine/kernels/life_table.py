"""The recurrences of the life table. Arrays end in (group of draws, lane); one with a single group
stands for all groups. `starts` says where each cohort's years, its cells, begin."""

from dismod_py.common.arrays import Floats, Ints
from dismod_py.engine.kernels.compiler import inlined, kernel
from dismod_py.engine.kernels.elementary import exp
from dismod_py.engine.kernels.jets import Lanes, lanes, spread, where
from dismod_py.engine.kernels.layout import EXACT
from dismod_py.engine.kernels.step import advance


@inlined
def _at(values: Floats, cell: int, group: int) -> Lanes:
    return lanes(values)[cell, min(group, values.shape[1] - 1)]


@kernel
def follow_disease(
    starts: Ints,
    still_at_first: bool,
    simplified: bool,
    incidence: Floats,
    remission: Floats,
    fatality: Floats,
    initial: Floats,
    weight: Floats,
    survival: Floats,
    prevalence: Floats,
    disability: Floats,
) -> None:
    """Write each year's chance of surviving a chronic disease, the prevalence at its end, and
    `weight` times the mean prevalence over it. `initial` is by cohort.

    S + C is scaled back to 1 each year, so it cannot underflow.
    """
    zero = spread(0.0)
    for cohort in range(len(starts) - 1):
        for cell in range(starts[cohort], starts[cohort + 1]):
            first = cell == starts[cohort]
            for group in range(survival.shape[1]):
                before = (
                    _at(initial, cohort, group) if first else lanes(prevalence)[cell - 1, group]
                )
                after, alive = before, zero + 1.0
                if not (first and still_at_first):
                    i, r = _at(incidence, cell, group), _at(remission, cell, group)
                    f, s = _at(fatality, cell, group), 1.0 - before
                    if simplified:
                        spared = s * exp(-i)
                        s, c = spared, before * exp(-f) + (s - spared)
                    else:
                        s, c, _, _, _ = advance(EXACT, i, r, f, zero, s, before)
                    after = c / (s + c)
                    # Without case fatality nobody dies, not even by rounding.
                    alive = where((f > 0.0) * (s + c < 1.0), s + c, 1.0)
                mean = (before + after * alive) / (1.0 + alive)
                lanes(survival)[cell, group] = alive
                lanes(prevalence)[cell, group] = after
                lanes(disability)[cell, group] = mean * _at(weight, cell, group)


@kernel
def follow_exposure(
    starts: Ints,
    still_at_first: bool,
    initial: Floats,
    survival: Floats,
    uptake: Floats,
    cessation: Floats,
    weights: Floats,
    state: Floats,
    sums: Floats,
) -> None:
    """Follow the shares never, current, quit_0, ..., and write weighted sums of them.

    `initial` is (cohort, state), `survival` (cell, state) and `weights` (cell, sum, state), without
    lanes. The rows of `sums` are (sum, cell). `state` is scratch space, (group, state, lane).
    """
    last, now = initial.shape[1] - 1, lanes(state)
    for cohort in range(len(starts) - 1):
        for cell in range(starts[cohort], starts[cohort + 1]):
            first, kept = cell == starts[cohort], survival[cell]
            for g in range(len(state)):
                if first:
                    for k in range(last + 1):
                        now[g, k] = initial[cohort, k]
                if first and still_at_first:
                    continue
                total = spread(0.0)
                for k in range(last + 1):
                    total += now[g, k] * kept[k]
                scale = 1.0 / total
                now[g, last] = (
                    now[g, last] * kept[last] + now[g, last - 1] * kept[last - 1]
                ) * scale
                for k in range(last - 1, 2, -1):
                    now[g, k] = now[g, k - 1] * kept[k - 1] * scale
                never, current = now[g, 0] * kept[0] * scale, now[g, 1] * kept[1] * scale
                starting = never * _at(uptake, cell, g)
                now[g, 2] = current * _at(cessation, cell, g)
                now[g, 0], now[g, 1] = never - starting, (current - now[g, 2]) + starting
            for row in range(weights.shape[1]):
                for g in range(len(state)):
                    total = spread(0.0)
                    for k in range(last + 1):
                        total += now[g, k] * weights[cell, row, k]
                    lanes(sums)[row * len(survival) + cell, g] = total
