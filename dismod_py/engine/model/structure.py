"""What the input tables say, once they are known to be valid. Ids are positions; NONE is null."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from dismod_py.common.arrays import Bools, Floats, Ints
from dismod_py.common.names import Integrand, NoiseEffect, Rate


@dataclass(frozen=True, eq=False)
class Grid:
    """Ascending ages and times. Values on it are stored age by age."""

    ages: Floats
    times: Floats

    @property
    def size(self) -> int:
        return len(self.ages) * len(self.times)

    @cached_property
    def key(self) -> tuple[bytes, bytes]:
        """Equal for grids with the same knots."""
        return self.ages.tobytes(), self.times.tobytes()


@dataclass(frozen=True)
class Weighting:
    grid: Grid
    values: Floats


@dataclass(frozen=True)
class Smoothing:
    grid: Grid
    age_ids: Ints  # by grid point, as are the next three
    time_ids: Ints
    priors: Ints  # (point, PriorKind)
    constants: Floats  # NaN where there is a value prior
    mulstd_priors: Ints  # (PriorKind,)


@dataclass(frozen=True)
class Columns:
    def take(self, index: Ints | Bools) -> Self:
        """The rows that `index` selects."""
        chosen = {}
        for field in dataclasses.fields(self):
            column = getattr(self, field.name)
            chosen[field.name] = (
                column.take(index) if isinstance(column, Columns) else column[index]
            )
        return type(self)(**chosen)


@dataclass(frozen=True)
class Priors(Columns):
    lower: Floats
    upper: Floats
    mean: Floats
    std: Floats
    density: Ints
    eta: Floats
    nu: Floats


@dataclass(frozen=True)
class RateModel:
    rate_id: int  # its row in the rate table
    parent_smoothing: int
    child_smoothings: Ints  # by child


@dataclass(frozen=True)
class Multiplier:
    kind: str  # one of MULCOV_TYPES
    rate: Rate | None
    integrand_id: int
    covariate: int
    group: int
    group_smoothing: int
    subgroup_smoothing: int


@dataclass(frozen=True)
class Rows(Columns):
    """Rows of data or avgint."""

    ids: Ints
    integrand_id: Ints
    node: Ints
    child: Ints
    subgroup: Ints
    weight: Ints
    age_lower: Floats
    age_upper: Floats
    time_lower: Floats
    time_upper: Floats
    differences: Floats  # (row, covariate): value minus reference
    covariate_weights: Ints  # (row, covariate): the weighting that rate_eff_cov gives

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True)
class Measurements(Columns):
    """Data rows with what the likelihood needs."""

    rows: Rows
    value: Floats  # meas_value, which the standard deviation follows
    observed: Floats  # what is fitted: meas_value, or a simulated value
    std: Floats  # raised to minimum_meas_cv
    density: Ints
    eta: Floats
    nu: Floats
    sample_size: Floats
    held_out: Bools


@dataclass(frozen=True)
class Model:
    age_grid: Floats
    step: float
    trapezoidal: bool
    noise_effect: NoiseEffect
    integrands: tuple[Integrand, ...]  # by integrand_id
    integrand_multipliers: tuple[int, ...]  # the N of mulcov_N
    parent_node: int
    children: Ints  # node ids
    subgroup_groups: Ints
    references: Floats  # by covariate
    priors: Priors
    smoothings: tuple[Smoothing, ...]
    weightings: tuple[Weighting, ...]
    rates: tuple[RateModel, ...]  # by Rate
    multipliers: tuple[Multiplier, ...]
    bound_random: float
    zero_sum_rates: frozenset[Rate]
    zero_sum_groups: frozenset[int]

    def subgroups_of(self, group: int) -> Ints:
        return np.flatnonzero(self.subgroup_groups == group)
