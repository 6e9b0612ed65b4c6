"""The data terms and the prior terms of the objective, each ready for its kernel."""

import copy
import threading
from dataclasses import dataclass, replace

import numpy as np

from dismod_py.common import limits
from dismod_py.common.arrays import NONE, Bools, Floats, Ints, Records, look_up, starts
from dismod_py.common.names import NONSMOOTH_DENSITIES
from dismod_py.engine.kernels import layout
from dismod_py.engine.kernels.sweeps import sum_priors, sum_rows
from dismod_py.engine.model.observations import PriorTerms, data_observations
from dismod_py.engine.model.row_terms import integrand_recipes, noise_recipes
from dismod_py.engine.model.structure import Measurements, Model
from dismod_py.engine.model.variables import Variables
from dismod_py.engine.objective import kernel_buffers
from dismod_py.engine.objective.arrowhead_matrix import Arrow
from dismod_py.engine.objective.row_packing import make_schedule
from dismod_py.engine.threads import Workers


class FreeVariables:
    """The variables that a fit may move, in the order that the kernels use."""

    def __init__(self, variables: Variables, free: Bools) -> None:
        self.random = np.flatnonzero(free & variables.random)
        self.fixed = np.flatnonzero(free & ~variables.random)
        owners = (variables.of_piece(field)[self.random] for field in ("child", "subgroup"))
        self.arrow = Arrow(*owners)
        columns = np.full(len(variables), NONE)
        columns[self.random] = self.arrow.columns
        columns[self.fixed] = self.arrow.size + np.arange(len(self.fixed))
        self.space = layout.Space(columns, self.arrow.size, self.arrow.border, self.arrow.places)
        self._check_size()

    def _check_size(self) -> None:
        """Of the matrices in `no_sums`, which are dense."""
        arrow, n_fixed = self.arrow, len(self.fixed)
        remedy = (
            "Use smaller grids for the parent's rates and the multipliers, or hold some constant."
        )
        limits.FIXED_EFFECTS.check(n_fixed, "There are {} free fixed effects", remedy, "smooth")
        partners = arrow.width + arrow.n_border + n_fixed
        limits.RANDOM_ENTRIES.check(
            arrow.size * partners,
            f"The Hessian of {arrow.size:,} random effects, each with {partners:,} other "
            "variables, has {} entries",
            "Use smaller grids, or fewer children or subgroups; or run `fit fixed`.",
            "smooth",
        )

    def check_kinks(self, count: int, table: str) -> None:
        """Each Laplace term has a dense row of derivatives in the fixed effects."""
        limits.LAPLACE_ENTRIES.check(
            count * len(self.fixed),
            f"The {count:,} Laplace densities of the {table} table, with {len(self.fixed):,} free "
            "fixed effects, have {} derivatives",
            "Use students or log_students, which are as robust.",
            table,
        )

    def without(self, parts: Bools) -> layout.Space:
        """The space in which the random effects of these parts count as constant."""
        columns = self.space.columns.copy()
        columns[self.random[parts[self.arrow.parts[self.arrow.columns]]]] = NONE
        return self.space._replace(columns=columns)

    def padded(self, x: Floats) -> Floats:
        """The free random effects of x, in the arrow's order."""
        u = np.zeros(self.arrow.size)
        u[self.arrow.columns] = x[self.random]
        return u

    def with_random(self, x: Floats, u: Floats) -> Floats:
        x = x.copy()
        x[self.random] = u[self.arrow.columns]
        return x

    def random_columns(self, variables: Records) -> Ints:
        """The column of each that is a free random effect, else NONE."""
        columns = self.space.columns
        known = np.where(variables < len(columns), variables, NONE)
        return look_up(np.where(columns < self.arrow.size, columns, NONE), known, NONE)

    def lower_triangle(self, strip: Floats) -> tuple[Ints, Ints, Floats]:
        """An arrow matrix's entries that are not zero, row by row, with their variables' ids."""
        rows, columns, values = self.arrow.entries(strip)
        columns, rows = np.sort(self.random[[rows, columns]], axis=0)
        order = np.lexsort((columns, rows))
        return rows[order], columns[order], values[order]

    def no_sums(self, mode: int) -> layout.Sums:
        n_random, n_fixed = self.arrow.size, len(self.fixed) * (mode == layout.OUTER)
        return layout.Sums(
            gradient=np.zeros(n_random + n_fixed),
            trace=np.zeros(n_random + n_fixed),
            random=self.arrow.zeros(),
            gauss_random=self.arrow.zeros(),
            cross=np.zeros((n_random, n_fixed)),
            gauss_cross=np.zeros((n_random, n_fixed)),
            gauss_fixed=np.zeros((n_fixed, n_fixed)),
        )


@dataclass(frozen=True)
class Kinks:
    """The terms with an absolute value, and the room that their gradients have in the outputs."""

    terms: Ints
    first: Ints

    @classmethod
    def reserve(cls, observations: Records, widths: Ints) -> "Kinks":
        """`widths` bounds the number of variables in each term's mean."""
        terms = np.flatnonzero(observations["density"] == layout.LAPLACE)
        first = starts((widths + observations["noise_stop"] - observations["noise_start"])[terms])
        observations["kink_start"][terms] = first[:-1]
        return cls(terms, first)

    def outputs(self, count: int, mode: int) -> layout.Outputs:
        room = self.first[-1] * (mode == layout.OUTER)
        mean, loss, residual, scale, kink = np.zeros((5, count))
        gradients = np.full(room, NONE), np.zeros(room)
        return layout.Outputs(mean, loss, residual, scale, kink, *gradients)


def _noise(model: Model, variables: Variables, data: Measurements) -> tuple[Ints, Ints, Floats]:
    """The sparse rows of the linear map from the variables to the average noise effects."""
    recipes = noise_recipes(model, variables, data.rows)
    if not recipes.recipes:
        return np.zeros(len(data.rows) + 1, np.int64), np.zeros(0, np.int64), np.zeros(0)
    schedule = make_schedule(model, data.rows, recipes, weights=True)
    rows, used = schedule.slot_rows, schedule.plan.slot_variables
    real = (rows != NONE) & (used != NONE)
    order = np.argsort(rows[real], kind="stable")
    first = starts(np.bincount(rows[real], minlength=len(data.rows)))
    return first, used[real][order].astype(np.int64), schedule.slot_weights[real][order]


class DataTerms:
    def __init__(
        self, model: Model, variables: Variables, data: Measurements, free: FreeVariables
    ) -> None:
        self._model, self._free = model, free
        fitted = np.isin(data.density, NONSMOOTH_DENSITIES) & ~data.held_out
        free.check_kinks(int(fitted.sum()), "data")
        recipes = integrand_recipes(model, variables, data.rows)
        self._schedule = make_schedule(model, data.rows, recipes, n_fixed=len(free.fixed))
        self._noise = _noise(model, variables, data)
        plan = self._schedule.plan
        widths = np.zeros(len(data.rows) + 1, np.int64)  # the last is for the spare lanes
        widths[plan.rows] = np.diff(plan.slot_starts)[:, None]
        self._widths = widths[self._schedule.leaders]
        self._width = int(widths.max() + np.diff(self._noise[0]).max(initial=0))
        self._observe(data)

        columns = free.random_columns(plan.slot_variables)
        slots = np.flatnonzero((columns != NONE).any(axis=1))
        blocks = np.searchsorted(plan.slot_starts, slots, side="right") - 1
        self._directions = int(np.bincount(blocks).max(initial=0))
        random = np.full(len(data.rows) + 1, NONE)
        np.maximum.at(random, plan.rows[blocks], columns[slots])
        self.random = random[self._schedule.leaders]
        """The column of some free random effect that each row depends on, or NONE."""
        self._thread = threading.local()

    def _observe(self, data: Measurements) -> None:
        observations = data_observations(self._model, data)
        first, noise_variables, noise_weights = self._noise
        observations["noise_start"], observations["noise_stop"] = first[:-1], first[1:]
        self.data, self.kinks = data, Kinks.reserve(observations, self._widths)
        self.likelihood = layout.Likelihood(observations, noise_variables, noise_weights)

    def with_observed(self, observed: Floats) -> "DataTerms":
        """The same rows with other measured values. Everything costly is shared."""
        other = copy.copy(self)
        other._observe(replace(self.data, observed=observed))
        return other

    def touched_variables(self) -> Ints:
        """Every variable that takes part in some row's density, whatever its value."""
        first, noise_variables, _ = self._noise
        noisy = np.repeat(
            self.likelihood.observations["density"] != layout.BINOMIAL, np.diff(first)
        )
        found = np.union1d(self._schedule.plan.slot_variables, noise_variables[noisy])
        return found[(found != NONE) & (found < len(self._free.space.columns))]

    def values(self, x: Floats, workers: Workers) -> layout.Outputs:
        sums = self._free.no_sums(layout.VALUES)
        return self.sweep(layout.VALUES, x, self._free.space, sums.random, sums, workers)

    def _scratch(self) -> tuple[layout.Values, layout.Derivatives, Ints, layout.Gathered]:
        if not hasattr(self._thread, "scratch"):
            sizes, origins = self._schedule.sizes, np.zeros((self._width, 2), np.int64)
            derivatives = kernel_buffers.derivatives(sizes, self._directions)
            gathered = kernel_buffers.gathered(self._directions, self._width)
            self._thread.scratch = kernel_buffers.values(sizes), derivatives, origins, gathered
        return self._thread.scratch

    def sweep(
        self,
        mode: int,
        x: Floats,
        space: layout.Space,
        inverse: Floats,
        sums: layout.Sums,
        workers: Workers,
    ) -> layout.Outputs:
        """Add the rows to `sums`."""
        outputs = self.kinks.outputs(len(self.data.rows), mode)
        plan, terms = self._schedule.plan, self.likelihood
        x = np.concatenate([x, self._schedule.known])

        def run(chunk: tuple[int, int]) -> layout.Sums:
            start, stop = chunk
            work, own = self._scratch(), self._free.no_sums(mode)
            sum_rows(mode, plan, start, stop, x, terms, space, inverse, *work, outputs, own)
            return own

        for part in workers.map(run, self._schedule.chunks, rehearsal=(0, 0)):
            for total, addition in zip(sums, part, strict=True):
                total += addition
        return outputs


class Priors:
    def __init__(self, terms: PriorTerms, chosen: Bools, free: FreeVariables) -> None:
        self.priors, self.kinds = terms.priors[chosen], terms.kinds[chosen]
        observations = terms.likelihood.observations[chosen]
        self.likelihood = terms.likelihood._replace(observations=observations)
        self.kinks = Kinks.reserve(observations, np.full(len(observations), 2))
        free.check_kinks(len(self.kinks.terms), "prior")
        ends = (free.random_columns(self.priors[end]) for end in ("variable", "neighbour"))
        self.random: Ints = np.maximum(*ends)
        """The column of a free random effect that each prior depends on, or NONE."""

    def sweep(
        self, mode: int, x: Floats, space: layout.Space, inverse: Floats, sums: layout.Sums
    ) -> layout.Outputs:
        """Add the priors to `sums`."""
        outputs = self.kinks.outputs(len(self.priors), mode)
        row = kernel_buffers.gathered(2, 3)
        sum_priors(mode, self.priors, x, self.likelihood, space, inverse, row, outputs, sums)
        return outputs
