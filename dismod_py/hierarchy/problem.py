"""All that a fit depends on, as one frozen value."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, IntEnum
from typing import Any, Self

import numpy as np

from dismod_py.common.arrays import NONE, Bools, Floats, Ints
from dismod_py.common.names import Integrand, Rate
from dismod_py.inputs.assumed_rates import AssumedRate
from dismod_py.inputs.nine_tables.defaults.settings import Settings
from dismod_py.inputs.population import Population, interpolated

STOCKS = (Integrand.prevalence, Integrand.withC, Integrand.susceptible)
LIFE_TABLE = (Integrand.mtother, Integrand.mtall)
MEASURED_BY = {
    Rate.pini: (),
    Rate.iota: (Integrand.Sincidence, Integrand.Tincidence),
    Rate.rho: (Integrand.remission,),
    Rate.chi: (Integrand.mtexcess, Integrand.mtwith, Integrand.mtstandard, Integrand.relrisk),
    Rate.omega: LIFE_TABLE,
}

_ADULT = 20.0


class Source(IntEnum):
    """What kind of source a row comes from, which decides how far it is trusted."""

    study = 0  # one of a literature, with a bias of its own
    register_year = 1  # one of many years of a register, which may each be a little off
    register = 2  # covers its place alone, and is followed


class Support(Enum):
    """Why a rate has the value that it has."""

    measured = "measured"
    inferred = "inferred"  # from the other measures, through the equation of the disease
    possible = "possible"  # inferred if the data show it, and otherwise zero
    assumed = "assumed"


@dataclass(frozen=True)
class Cells:
    """What is averaged, and over whom."""

    integrand: Ints
    node: Ints
    sex: Floats
    ages: Floats  # (row, lower or upper)
    times: Floats
    weight: Ints  # one of the user's weights; NONE: the population

    def __len__(self) -> int:
        return len(self.node)

    def take(self, chosen: Any) -> Self:
        return type(self)(*(getattr(self, f.name)[chosen] for f in dataclasses.fields(self)))

    def measure(self, *integrands: Integrand) -> Bools:
        return np.isin(self.integrand, integrands)


@dataclass(frozen=True)
class Measurements(Cells):
    """Each is a count; a standard error stands for the count that would have it.

    They are in the order of their nodes, and within a node in that of their `series`.
    """

    position: Ints  # in the data table
    cases: Floats
    size: Floats  # people if `binomial`, and otherwise person-years
    binomial: Bools
    covariates: Floats  # (row, covariate), less the references
    impossible: Bools  # zeros that other rows contradict, and that are held out
    study: Ints
    series: Ints  # 0, 1, 2, ...: the rows of one study, place and measure, which share an effect
    source: Ints


@dataclass(frozen=True)
class RatePlan:
    support: Support
    settings: Settings = dataclasses.field(default_factory=Settings)
    assumption: AssumedRate | None = None  # for omega, None is the standard life table
    rises_with_age: bool = False  # the assumption is then that for the young

    @property
    def has_usual_curve(self) -> bool:
        """Whether the user's settings leave room for the usual course of the rate with age."""
        given = self.settings
        return given.age_smoothness == 1 and given.age_trend >= 0 and given.age_knots is None


@dataclass(frozen=True)
class Multiplier:
    covariate: int
    target: Rate | Integrand


def rate_covariates(multipliers: Iterable[Multiplier]) -> list[int]:
    """The covariates that act on rates, in the order of the features."""
    return sorted({term.covariate for term in multipliers if isinstance(term.target, Rate)})


@dataclass(frozen=True)
class WeightGrid:
    ages: Floats
    times: Floats
    values: Floats


@dataclass(frozen=True)
class Weights:
    """How the people of a row are spread over its ages, years and sexes."""

    population: Population
    sexes: tuple[float, ...]  # that the model has
    grids: tuple[WeightGrid, ...] = ()

    def at(self, weight: int, node: int, sex: float, ages: Floats, times: Floats) -> Floats:
        """(age, time)."""
        if weight == NONE:
            return self.population.density(node, sex, ages, times)
        grid = self.grids[weight]
        return interpolated(ages, grid.ages, interpolated(times, grid.times, grid.values.T).T)


@dataclass(frozen=True)
class Problem:
    parents: Ints  # NONE for the root, and for nodes outside its tree
    root: int
    rows: Measurements
    held_out: Bools
    rates: dict[Rate, RatePlan]  # those that are not zero
    may_remit: bool  # whether remission is zero only for want of any word on it
    multipliers: tuple[Multiplier, ...]
    weights: Weights
    covariate_times: Floats
    place_covariates: Floats  # (node, sex, covariate, time), less the references

    def with_held_out(self, held_out: Bools) -> "Problem":
        """The same model, fitted without these rows too."""
        return dataclasses.replace(self, held_out=self.held_out | held_out)

    def with_rate(self, rate: Rate, plan: RatePlan) -> "Problem":
        return dataclasses.replace(self, rates=dict(sorted((self.rates | {rate: plan}).items())))

    def without_rate(self, rate: Rate) -> "Problem":
        return dataclasses.replace(
            self,
            rates={other: plan for other, plan in self.rates.items() if other != rate},
            multipliers=tuple(term for term in self.multipliers if term.target is not rate),
        )

    def informing(self, rate: Rate) -> Bools:
        """The rows that say something of a rate's pattern."""
        through_cases: tuple[Integrand, ...] = ()
        if rate in (Rate.iota, Rate.pini) or self.rates[rate].support == Support.inferred:
            through_cases = (*STOCKS, Integrand.mtspecific)
        elif rate == Rate.chi:
            through_cases = (Integrand.mtspecific,)
        return self.rows.measure(*MEASURED_BY[rate], *through_cases) & ~self.held_out

    def places_with(self, rows: Bools) -> Bools:
        """The nodes at or above any of these rows."""
        has_rows, nodes = np.zeros(len(self.parents), bool), np.unique(self.rows.node[rows])
        while len(nodes := nodes[nodes != NONE]):
            has_rows[nodes] = True
            nodes = np.unique(self.parents[nodes])
        return has_rows

    @property
    def first_adult_age(self) -> float | None:
        """The youngest age in the rows on incidence, if all are of adults and its curve is free."""
        plan = self.rates.get(Rate.iota)
        if plan is None or plan.support == Support.assumed or not plan.has_usual_curve:
            return None
        youngest = self.rows.ages[self.informing(Rate.iota)].min(initial=np.inf)
        return (
            float(youngest)
            if _ADULT <= youngest < np.inf and not plan.settings.zero_before
            else None
        )

    @property
    def rate_covariates(self) -> list[int]:
        return rate_covariates(self.multipliers)

    @property
    def knows_prevalence(self) -> bool:
        """Whether the model's prevalence is fit to weigh rates among cases and the susceptible.

        From incidence alone it is not: with no way out, everyone would end as a case.
        """
        has_cases = Rate.iota in self.rates or Rate.pini in self.rates
        shown = (self.rows.measure(*STOCKS) & ~self.held_out).any()
        return has_cases and bool(shown or Rate.rho in self.rates or Rate.chi in self.rates)


def depths_of(parents: Ints, root: int) -> Ints:
    """0 for the root, 1 for its children, and so on. NONE outside its tree."""
    depths = np.full(len(parents), NONE)
    level, depth = np.array([root]), 0
    while len(level):
        depths[level] = depth
        level, depth = np.flatnonzero(np.isin(parents, level)), depth + 1
    return depths
