"""Which grids of variables enter each row's average. Rows that agree on that share a recipe."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dismod_py.common.arrays import NONE, Bools, Floats, Ints, look_up, starts
from dismod_py.common.names import Integrand, Rate
from dismod_py.engine.kernels import layout
from dismod_py.engine.model.structure import Grid, Model, Multiplier, Rows, Smoothing, Weighting
from dismod_py.engine.model.variables import Variables

_RATES_AT_POINTS = {
    Integrand.Sincidence: (Rate.iota,),
    Integrand.remission: (Rate.rho,),
    Integrand.mtexcess: (Rate.chi,),
    Integrand.mtother: (Rate.omega,),
    Integrand.mtwith: (Rate.chi, Rate.omega),
    Integrand.relrisk: (Rate.chi, Rate.omega),
    Integrand.mtall: (Rate.omega,),
    Integrand.mtstandard: (Rate.omega,),
}


class Term(NamedTuple):
    """factor * (the interpolated values that begin at start), with one of each per row."""

    quantity: int
    role: int
    grid: Grid
    start: Ints
    factor: Floats
    uses_covariate: bool = False


@dataclass(frozen=True)
class Recipe:
    integrand: Integrand
    method: int
    extents: tuple[int, ...]  # by quantity
    terms: tuple[Term, ...]  # sorted by quantity
    rows: Ints

    @property
    def timeless(self) -> bool:
        """Whether nothing varies with time, so that all cohorts take the same course."""
        return all(len(term.grid.times) == 1 for term in self.terms)

    def of_rows(self, wanted: Bools) -> "Recipe":
        """For only those of its rows that are `wanted`, which is by row of all."""
        kept = wanted[self.rows]
        terms = tuple(t._replace(start=t.start[kept], factor=t.factor[kept]) for t in self.terms)
        return replace(self, terms=terms, rows=self.rows[kept])


def _shapes(holders: tuple[Smoothing, ...] | tuple[Weighting, ...]) -> Ints:
    numbers: dict[tuple[bytes, bytes], int] = {}
    return np.array([numbers.setdefault(h.grid.key, len(numbers)) for h in holders], np.int64)


def equal_groups(keys: Sequence[Ints | Floats | Bools]) -> list[Ints]:
    """The positions of each distinct combination of keys."""
    order = np.lexsort(keys)
    changes = np.any([key[order[1:]] != key[order[:-1]] for key in keys], axis=0)
    return np.split(order, np.flatnonzero(changes) + 1) if len(order) else []


def _method(model: Model, integrand: Integrand) -> int:
    if not integrand.needs_ode:
        return layout.NO_ODE
    if model.trapezoidal:
        return layout.TRAPEZOIDAL
    return layout.EXACT_RATIO if integrand >= Integrand.prevalence else layout.EXACT


def _extent(model: Model, integrand: Integrand, method: int, rate: Rate) -> int:
    if model.rates[rate].parent_smoothing == NONE:
        return layout.NOWHERE
    no_return = model.rates[Rate.rho].parent_smoothing == NONE
    if integrand == Integrand.susceptible and rate == Rate.chi and no_return:
        return layout.NOWHERE
    if method != layout.NO_ODE and rate == Rate.pini:
        return layout.AT_BIRTH
    if method != layout.NO_ODE and (rate != Rate.omega or method != layout.EXACT_RATIO):
        return layout.THROUGHOUT
    return layout.AT_POINTS if rate in _RATES_AT_POINTS.get(integrand, ()) else layout.NOWHERE


class TermWriter:
    """Writes the terms of some of `rows`, given by their positions, which must share a recipe."""

    def __init__(self, model: Model, variables: Variables, rows: Rows) -> None:
        self.model, self.variables, self.rows = model, variables, rows
        functions = [np.zeros(0)]
        self.function_starts = np.full(rows.covariate_weights.shape, NONE)
        size = len(variables)
        for covariate, weights in enumerate(rows.covariate_weights.T):
            used = np.unique(weights[weights != NONE])
            values = [model.weightings[w].values - model.references[covariate] for w in used]
            first = size + starts(np.array([len(v) for v in values], np.int64))
            self.function_starts[:, covariate] = first[np.searchsorted(used, weights)]
            functions += values
            size = int(first[-1])
        self.known: Floats = np.concatenate(functions)
        """The covariate functions of rate_eff_cov. Terms find them after the last variable."""

    def multipliers(self, index: Ints, kind: str) -> Iterator[tuple[int, Multiplier]]:
        rows, first = self.rows, index[0]
        group = self.model.subgroup_groups[rows.subgroup[first]]
        for k, multiplier in enumerate(self.model.multipliers):
            applies = kind == "rate_value" or multiplier.integrand_id == rows.integrand_id[first]
            if multiplier.kind == kind and multiplier.group == group and applies:
                yield k, multiplier

    def level(self, quantity: int, smoothing: int, start: int, factor: Floats) -> Iterator[Term]:
        if smoothing != NONE and factor.any():
            grid = self.model.smoothings[smoothing].grid
            yield Term(quantity, layout.LEVEL, grid, np.full(len(factor), start), factor)

    def effect(
        self, quantity: int, smoothing: int, start: Ints, factor: Floats, varying: bool = False
    ) -> Iterator[Term]:
        if smoothing != NONE and factor.any():
            grid = self.model.smoothings[smoothing].grid
            role = layout.FLAT if grid.size == 1 and not varying else layout.EFFECT
            yield Term(quantity, role, grid, start, factor, varying)

    def covariate_effects(
        self, index: Ints, quantity: int, k: int, multiplier: Multiplier, functions: bool
    ) -> Iterator[Term]:
        rows, variables, j = self.rows, self.variables, multiplier.covariate
        factor, weight = rows.differences[index, j], rows.covariate_weights[index[0], j]
        varying = functions and weight != NONE
        if varying:
            factor, grid = np.ones(len(index)), self.model.weightings[weight].grid
            yield Term(quantity, layout.COVARIATE, grid, self.function_starts[index, j], factor)
        group = np.full(len(index), variables.group_starts[k])
        yield from self.effect(quantity, multiplier.group_smoothing, group, factor, varying)
        subgroup = variables.subgroup_starts[k, rows.subgroup[index]]
        yield from self.effect(quantity, multiplier.subgroup_smoothing, subgroup, factor, varying)

    def rate_terms(self, index: Ints, rate: Rate, needs_ode: bool) -> Iterator[Term]:
        model, variables = self.model.rates[rate], self.variables
        ones, child = np.ones(len(index)), self.rows.child[index]
        yield from self.level(rate, model.parent_smoothing, variables.parent_starts[rate], ones)
        if child[0] != NONE:
            smoothing = model.child_smoothings[child[0]]
            yield from self.effect(rate, smoothing, variables.child_starts[rate, child], ones)
        for k, multiplier in self.multipliers(index, "rate_value"):
            if multiplier.rate == rate:
                yield from self.covariate_effects(index, rate, k, multiplier, needs_ode)

    def linear_recipe(self, index: Ints, multipliers: list[tuple[int, Floats]]) -> Recipe:
        """The average of a sum of group multipliers, each with a factor."""
        terms: list[Term] = []
        for k, factor in multipliers:
            smoothing = self.model.multipliers[k].group_smoothing
            terms += self.level(layout.IOTA, smoothing, self.variables.group_starts[k], factor)
        extents = [layout.NOWHERE] * layout.QUANTITIES
        extents[layout.IOTA] = extents[layout.MEASURE] = layout.AT_POINTS
        return Recipe(Integrand.mulcov, layout.NO_ODE, tuple(extents), tuple(terms), index)

    def rates_recipe(self, index: Ints, integrand_id: int) -> Recipe:
        """The recipe of an integrand for these rows, without its meas_value multipliers."""
        model, integrand = self.model, self.model.integrands[integrand_id]
        if integrand == Integrand.mulcov:
            k = model.integrand_multipliers[integrand_id]
            return self.linear_recipe(index, [(k, np.ones(len(index)))])
        method = _method(model, integrand)
        extents = (*(_extent(model, integrand, method, rate) for rate in Rate), layout.AT_POINTS)
        terms: list[Term] = []
        for rate in Rate:
            if extents[rate] != layout.NOWHERE:
                terms += self.rate_terms(index, rate, integrand.needs_ode)
        return Recipe(integrand, method, extents, tuple(terms), index)

    def measure_terms(self, index: Ints) -> list[Term]:
        terms: list[Term] = []
        if self.model.integrands[self.rows.integrand_id[index[0]]] != Integrand.mulcov:
            for k, multiplier in self.multipliers(index, "meas_value"):
                terms += self.covariate_effects(index, layout.MEASURE, k, multiplier, False)
        return terms

    def structure_keys(self) -> list[Ints]:
        """By row. Rows that agree on these have the same terms in their rates."""
        model, rows = self.model, self.rows
        keys, shapes = [model.subgroup_groups[rows.subgroup]], _shapes(model.smoothings)
        for rate in model.rates:
            keys.append(look_up(shapes, look_up(rate.child_smoothings, rows.child, NONE), NONE))
        shapes = _shapes(model.weightings)
        return keys + [look_up(shapes, weights, NONE) for weights in rows.covariate_weights.T]

    def integrand_recipes(self) -> list[Recipe]:
        """How to find each row's average integrand."""
        recipes = []
        for index in equal_groups([self.rows.integrand_id, *self.structure_keys()]):
            recipe = self.rates_recipe(index, self.rows.integrand_id[index[0]])
            recipes.append(replace(recipe, terms=(*recipe.terms, *self.measure_terms(index))))
        return recipes

    def noise_recipes(self) -> list[Recipe]:
        """How to find the average noise effect of each row that has one."""
        rows, recipes = self.rows, []
        for index in equal_groups([rows.integrand_id, self.model.subgroup_groups[rows.subgroup]]):
            multipliers = self.multipliers(index, "meas_noise")
            factors = [(k, rows.differences[index, m.covariate]) for k, m in multipliers]
            recipes.append(self.linear_recipe(index, factors))
        return [recipe for recipe in recipes if recipe.terms]
