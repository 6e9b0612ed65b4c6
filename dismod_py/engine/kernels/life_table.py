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
    results: tuple[Floats, Floats, Floats, Floats, Floats],
) -> None:
    """Write each year's chance of surviving a chronic disease, the mean prevalence over the year
    and that at its end, and the new cases and deaths per person-year. `initial` is by cohort.

    S + C is scaled back to 1 each year, so it cannot underflow.
    """
    survival, mean_prevalence, prevalence, cases, deaths = results
    zero = spread(0.0)
    for cohort in range(len(starts) - 1):
        for cell in range(starts[cohort], starts[cohort + 1]):
            first = cell == starts[cohort]
            for group in range(survival.shape[1]):
                before = (
                    _at(initial, cohort, group) if first else lanes(prevalence)[cell - 1, group]
                )
                i, f = _at(incidence, cell, group), _at(fatality, cell, group)
                after, alive, dying = before, zero + 1.0, f * before
                if not (first and still_at_first):
                    r, s = _at(remission, cell, group), 1.0 - before
                    if simplified:
                        spared = s * exp(-i)
                        s, c = spared, before * exp(-f) + (s - spared)
                    else:
                        s, c, _, _, _ = advance(EXACT, i, r, f, zero, s, before)
                    after = c / (s + c)
                    # Without case fatality nobody dies, not even by rounding.
                    alive = where((f > 0.0) * (s + c < 1.0), s + c, 1.0)
                    dying = 1.0 - alive
                per_year_lived = 2.0 / (1.0 + alive)
                mean = 0.5 * (before + after * alive) * per_year_lived
                lanes(survival)[cell, group] = alive
                lanes(prevalence)[cell, group] = after
                lanes(mean_prevalence)[cell, group] = mean
                lanes(cases)[cell, group] = i * (1.0 - mean)
                lanes(deaths)[cell, group] = dying * per_year_lived


@kernel
def add_up(places: Ints, people: Floats, each: Floats, sums: Floats) -> None:
    """Write the sums of `people` times `each` over the cells that have the same place."""
    for place in range(len(sums)):
        for group in range(sums.shape[1]):
            lanes(sums)[place, group] = spread(0.0)
    for cell in range(len(places)):
        place = places[cell]
        for group in range(sums.shape[1]):
            part = _at(people, cell, group) * _at(each, cell, group)
            lanes(sums)[place, group] = lanes(sums)[place, group] + part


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
