"""Data rows beside the model's values for them."""

from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import Bools, Floats, Ints

Z_95 = 1.959964


@dataclass(frozen=True)
class Compared:
    rows: Ints
    """Positions in the data table."""
    measures: Ints
    """Values of `Integrand`."""
    held_out: Bools
    observed: Floats
    """The measurement, or the simulated value that was fitted in its place."""
    limits: tuple[Floats, Floats]
    """Each measurement's own 95% interval."""
    averages: Floats
    residuals: Floats
    adjustments: Floats
    """What takes a row from its own covariates, but for sex, to those of the curves."""


def measured_limits(
    value: Floats, std: Floats, sample_size: Floats, counted: Bools
) -> tuple[Floats, Floats]:
    """The value ± 1.96 standard errors; for a count, Wilson's interval, which allows for zero."""
    with np.errstate(all="ignore"):
        pull = Z_95**2 / sample_size
        middle = np.where(counted, (value + pull / 2) / (1 + pull), value)
        wilson = np.sqrt(pull * value * (1 - value) + pull**2 / 4) / (1 + pull)
    half = np.where(counted, wilson, Z_95 * std)
    return np.maximum(middle - half, np.minimum(value, 0)), middle + half
