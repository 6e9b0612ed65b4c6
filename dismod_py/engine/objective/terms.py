"""The joint negative log density: its data terms and its prior terms, each ready for its kernel."""

import copy
import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from dismod_py.common import limits
from dismod_py.common.arrays import EPS, NONE, Bools, Floats, Ints, Records, look_up, starts
from dismod_py.common.names import NONSMOOTH_DENSITIES
from dismod_py.engine.kernels import layout
from dismod_py.engine.kernels.sweeps import sum_priors
from dismod_py.engine.model.observations import PriorTerms, data_observations
from dismod_py.engine.model.row_terms import TermWriter
from dismod_py.engine.model.structure import Measurements, Model
from dismod_py.engine.model.surfaces import list_by_surface, share_rows
from dismod_py.engine.model.variables import Variables
from dismod_py.engine.objective import kernel_buffers
from dismod_py.engine.objective.arrowhead_matrix import Arrow
from dismod_py.engine.objective.quadrature import Rectangles
from dismod_py.engine.objective.row_packing import SeparateRows, pack_rows
from dismod_py.engine.objective.shared_cohorts import FEWEST_STEPS, SharedCohorts, choose_shared
from dismod_py.engine.threads import Workers

KINK_WEIGHT = math.sqrt(2.0)
"""A Laplace term is this times the absolute value of its residual."""

_NODES_PER_CHUNK = 4000  # a few milliseconds, which pay for the hand-over to a thread
_SUMS_PER_NODE = 25  # to clear and add up this many costs a tenth of a node
_MAX_CHUNKS = 32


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
        if mode == layout.GRADIENT:
            gradient = np.zeros(self.arrow.size + len(self.fixed))
            return layout.Sums(gradient, np.zeros(0), *np.zeros((5, 0, 0)))
        n_random, n_fixed = self.arrow.size, len(self.fixed) if mode == layout.OUTER else 0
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


def _noise(writer: TermWriter) -> tuple[Ints, Ints, Floats]:
    """The sparse rows of the linear map from the variables to the average noise effects."""
    recipes, count = writer.noise_recipes(), len(writer.rows)
    if not recipes:
        return np.zeros(count + 1, np.int64), np.zeros(0, np.int64), np.zeros(0)
    rectangles = Rectangles.of(writer.model, writer.rows, recipes)
    rectangles.take(np.concatenate([recipe.rows for recipe in recipes])).check_size()
    blocks = pack_rows(recipes, rectangles, weights=True)
    filled = blocks.filled
    rows = blocks.slot_rows[filled]
    order = np.argsort(rows, kind="stable")
    variables = blocks.plan.slot_variables[filled][order].astype(np.int64)
    return starts(np.bincount(rows, minlength=count)), variables, blocks.slot_weights[filled][order]


Layout = SeparateRows | SharedCohorts


def _lay_out(
    writer: TermWriter, space: layout.Space, noise_width: int, fewest_steps: float
) -> tuple[list[Layout], Ints]:
    """The rows on surfaces and the others, if there are any; and each row's leader."""
    recipes = writer.integrand_recipes()
    leaders, followers = share_rows(recipes, writer.rows)
    separate = leaders == np.arange(len(leaders))
    rectangles = Rectangles.of(writer.model, writer.rows, recipes)
    rectangles.take(separate).check_size()
    shared = choose_shared(writer, rectangles, np.flatnonzero(separate), fewest_steps)
    separate[shared] = False
    layouts: list[Layout] = []
    if len(shared):
        listed = list_by_surface(writer, shared, ends_apart=True)
        layouts.append(SharedCohorts(listed, rectangles, followers, space, noise_width))
    if recipes := [recipe.of_rows(separate) for recipe in recipes if separate[recipe.rows].any()]:
        layouts.append(SeparateRows(pack_rows(recipes, rectangles), followers, space, noise_width))
    return layouts, leaders


def _chunks(costs: Floats, sums: int) -> list[tuple[int, int]]:
    """Ranges of about equal cost. Each has so many sums of its own, and more make for fewer."""
    edges = np.append(0.0, np.cumsum(costs))
    count = int(np.clip(edges[-1] // (_NODES_PER_CHUNK + sums // _SUMS_PER_NODE), 1, _MAX_CHUNKS))
    count -= count % 2 if count > 1 else 0
    cuts = np.unique(np.searchsorted(edges, np.linspace(0, edges[-1], count + 1)))
    return list(pairwise(cuts.tolist()))


class DataTerms:
    def __init__(
        self,
        model: Model,
        variables: Variables,
        data: Measurements,
        free: FreeVariables,
        fewest_shared_steps: float = FEWEST_STEPS,
    ) -> None:
        self._model, self._free = model, free
        fitted = np.isin(data.density, NONSMOOTH_DENSITIES) & ~data.held_out
        free.check_kinks(int(fitted.sum()), "data")
        writer = TermWriter(model, variables, data.rows)
        self._known, self._noise = writer.known, _noise(writer)
        noise_width = int(np.diff(self._noise[0]).max(initial=0))
        self.layouts, leaders = _lay_out(writer, free.space, noise_width, fewest_shared_steps)
        self._small_chunks, self._large_chunks = (
            [(rows, *ends) for rows in self.layouts for ends in _chunks(rows.costs, sums)]
            for sums in (0, len(free.fixed) * (len(free.fixed) + 2 * free.arrow.size))
        )

        widths, random = np.zeros(len(leaders), np.int64), np.full(len(leaders), NONE)
        self._touched = np.zeros(len(variables), bool)
        for rows, used in (rows.dependences() for rows in self.layouts):
            widths += np.bincount(rows, minlength=len(widths))
            np.maximum.at(random, rows, free.random_columns(used))
            self._touched[used] = True
        self._widths, self.random = widths[leaders], random[leaders]
        """The column of some free random effect that each row depends on, or NONE."""
        self._loaded = False
        self._observe(data)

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
        return np.union1d(np.flatnonzero(self._touched), noise_variables[noisy])

    def values(self, x: Floats, workers: Workers) -> layout.Outputs:
        sums = self._free.no_sums(layout.VALUES)
        return self.sweep(layout.VALUES, x, self._free.space, sums.random, sums, workers)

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
        at = np.concatenate([x, self._known]), self.likelihood, space, inverse

        def run(chunk: tuple[Layout, int, int]) -> layout.Sums:
            rows, start, stop = chunk
            part = self._free.no_sums(mode)
            rows.add(mode, start, stop, at, outputs, part)
            return part

        if not self._loaded:  # in this thread, where Ctrl-C can stop a compilation
            for rows in self.layouts:
                rows.add(mode, 0, 0, at, outputs, sums)
            self._loaded = True
        chunks = self._large_chunks if mode == layout.OUTER else self._small_chunks
        for part in workers.map(run, chunks):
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


@dataclass(frozen=True)
class Sweep:
    """The terms at one point: the data rows, then the priors."""

    sums: layout.Sums
    outputs: layout.Outputs


class Joint:
    def __init__(
        self, data: DataTerms, priors: Priors, free: FreeVariables, workers: Workers
    ) -> None:
        self.data, self.priors, self.free, self._workers = data, priors, free, workers
        self.kinks: Ints = np.concatenate([data.kinks.terms, len(data.random) + priors.kinks.terms])
        """Which terms have an absolute value."""
        rooms = np.concatenate([np.diff(data.kinks.first), np.diff(priors.kinks.first)])
        self.kink_rows: Ints = np.repeat(np.arange(len(self.kinks)), rooms)
        """For each place in `Outputs.kink_columns`, the position of its term in `kinks`."""
        random = np.concatenate([data.random, priors.random])
        self._moving = np.flatnonzero(random != NONE)
        self._parts = look_up(free.arrow.parts, random[self._moving], NONE)

    def sweep(
        self, mode: int, x: Floats, inverse: Floats | None = None, skipped: Bools | None = None
    ) -> Sweep:
        """In the INNER mode, the results mean nothing for the `skipped` parts."""
        space = self.free.space if skipped is None else self.free.without(skipped)
        sums = self.free.no_sums(mode)
        inverse = sums.random if inverse is None else inverse  # unread, but of the right type
        rows = self.data.sweep(mode, x, space, inverse, sums, self._workers)
        priors = self.priors.sweep(mode, x, space, inverse, sums)
        joined = map(np.concatenate, zip(rows, priors, strict=True))
        return Sweep(sums, layout.Outputs._make(joined))

    def by_part(self, losses: Floats) -> tuple[Floats, Floats]:
        """The sum of the terms in each independent part of the inner problem, and its rounding."""
        moving, count = losses[self._moving], self.free.arrow.n_parts
        totals, sizes = (np.bincount(self._parts, w, count) for w in (moving, np.abs(moving) + 1.0))
        return totals.astype(float), 200.0 * EPS * sizes.astype(float)
