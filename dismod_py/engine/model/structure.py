"""What the input tables say, once they are known to be valid. Ids are positions; NONE is null."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from dismod_py.common.arrays import EPS, EPS99, NONE, Bools, Floats, Ints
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


def age_grid(youngest: float, oldest: float, step: float, splits: Sequence[float]) -> Floats:
    """Evenly spaced ages at most `step` apart, and each split that is not one of them."""
    count = max(2, math.floor((oldest - youngest) / step + 2.0 - 100.0 * EPS))
    even = youngest + np.arange(count) * ((oldest - youngest) / (count - 1))
    extra = [split for split in splits if not (np.abs(split - even) <= EPS99 * np.abs(even)).any()]
    return np.sort(np.concatenate([even, extra]))


def point_rows(
    model: Model,
    integrands: Sequence[Integrand],
    ages: Floats,
    times: Floats,
    node: int,
    child: int,
    differences: Floats,
    covariate_weights: Ints,
) -> tuple[Model, Rows]:
    """A row for each integrand at each point (ages[k], times[k]), integrand by integrand.

    The rows are in the first subgroup, and belong to the model that is returned. Its integrands for
    them are new, so that no meas_value multiplier touches them. `differences` is by covariate, or
    by (point, covariate); `covariate_weights` is by covariate.
    """
    kinds, covariates = len(integrands), len(model.references)
    ids = len(model.integrands) + np.repeat(np.arange(kinds), len(ages))
    age, time = np.tile(ages, kinds).astype(float), np.tile(times, kinds).astype(float)
    rows = Rows(
        ids=np.arange(len(ids)),
        integrand_id=ids,
        node=np.full(len(ids), node, np.int64),
        child=np.full(len(ids), child, np.int64),
        subgroup=np.zeros(len(ids), np.int64),
        weight=np.full(len(ids), NONE, np.int64),
        age_lower=age,
        age_upper=age,
        time_lower=time,
        time_upper=time,
        differences=np.tile(np.broadcast_to(differences, (len(ages), covariates)), (kinds, 1)),
        covariate_weights=np.tile(covariate_weights, (len(ids), 1)),
    )
    return dataclasses.replace(model, integrands=(*model.integrands, *integrands)), rows
