"""A chronic disease along the cohorts of the life table, with draws in the lanes."""

from dismod_py.arrays import Floats, Ints
from dismod_py.kernels.compiler import kernel
from dismod_py.kernels.elementary import exp
from dismod_py.kernels.jets import lanes, spread, where
from dismod_py.kernels.layout import EXACT
from dismod_py.kernels.step import advance


@kernel
def follow_disease(
    starts: Ints,
    still_at_first: bool,
    simplified: bool,
    incidence: Floats,
    remission: Floats,
    fatality: Floats,
    initial: Floats,
    survival: Floats,
    prevalence: Floats,
) -> None:
    """Write each year's chance of surviving the disease, and the prevalence at its end.

    Arrays are (year of a cohort, group of draws, lane); `initial` is by cohort. S + C is scaled
    back to 1 each year, so it cannot underflow.
    """
    zero = spread(0.0)
    for cohort in range(len(starts) - 1):
        for group in range(incidence.shape[1]):
            c = lanes(initial)[cohort, group]
            s = 1.0 - c
            for cell in range(starts[cohort], starts[cohort + 1]):
                alive = zero + 1.0
                if cell > starts[cohort] or not still_at_first:
                    i, f = lanes(incidence)[cell, group], lanes(fatality)[cell, group]
                    if simplified:
                        spared = s * exp(-i)
                        s, c = spared, c * exp(-f) + (s - spared)
                    else:
                        s, c, _, _, _ = advance(
                            EXACT, i, lanes(remission)[cell, group], f, zero, s, c
                        )
                    alive = s + c
                    s, c = s / alive, c / alive
                    # Without case fatality nobody dies, not even by rounding.
                    alive = where((f > 0.0) * (alive < 1.0), alive, 1.0)
                lanes(survival)[cell, group] = alive
                lanes(prevalence)[cell, group] = c
