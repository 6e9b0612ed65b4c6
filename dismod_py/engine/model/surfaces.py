"""Which rows can share work: those with the same average, and those with the same rates."""

from dataclasses import dataclass, replace

import numpy as np

from dismod_py.common.arrays import EPS99, NONE, Floats, Ints, Records, look_up, starts
from dismod_py.common.names import Integrand, Rate
from dismod_py.engine.kernels import layout, surface_layout
from dismod_py.engine.model.row_terms import Recipe, Term, TermWriter, equal_groups
from dismod_py.engine.model.structure import Grid, Rows


def share_rows(recipes: list[Recipe], rows: Rows) -> tuple[Ints, Ints]:
    """Rows whose averages are the same function of the variables are evaluated once.

    Returns, by row, the *leader* that is evaluated in its place, and the next row with that leader.
    """
    leaders, followers = np.arange(len(rows)), np.full(len(rows), NONE)
    for recipe in recipes:
        index = recipe.rows
        timed = (rows.weight[index] != NONE) | (not recipe.timeless)
        keys = [rows.weight[index], rows.age_lower[index], rows.age_upper[index]]
        keys += [rows.time_lower[index] * timed, rows.time_upper[index] * timed]
        keys += _differing(recipe.terms)
        order = np.lexsort(keys)
        same = np.all([np.diff(key[order]) == 0 for key in keys], axis=0)
        followers[index[order[:-1][same]]] = index[order[1:][same]]
        first = np.append(True, ~same)
        leaders[index[order]] = index[order[first]][np.cumsum(first) - 1]
    return leaders, followers


def _differing(terms: tuple[Term, ...]) -> list[Ints | Floats]:
    """Those of the terms' columns that tell rows apart."""
    return [key for term in terms for key in (term.start, term.factor) if np.ptp(key)]


class Knots:
    """The knots of all grids, in one array."""

    def __init__(self) -> None:
        self._places: dict[tuple[bytes, bytes], tuple[int, int, int, int]] = {}
        self._knots: list[float] = []

    def place(self, grid: Grid) -> tuple[int, int, int, int]:
        """Where its ages start and how many they are; then the same for its times."""
        if grid.key not in self._places:
            start, n_age = len(self._knots), len(grid.ages)
            self._places[grid.key] = start, n_age, start + n_age, len(grid.times)
            self._knots += [*grid.ages, *grid.times]
        return self._places[grid.key]

    def arrays(self) -> tuple[Floats, Floats]:
        """The knots, and the inverse of the gap after each."""
        knots = np.array(self._knots, np.float64)
        # Rounded up, so that at a knot the weight of the knot before it is exactly zero.
        with np.errstate(all="ignore"):
            return knots, np.nextafter(1.0 / np.diff(knots, append=0.0), np.inf)


def on_age_grid(grid: Floats, ages: Floats) -> tuple[Floats, Floats]:
    """The ages, moved onto the grid if only rounding keeps them off; and -inf for those on it."""
    above = np.clip(np.searchsorted(grid, ages), 1, len(grid) - 1)
    nearest = np.where(grid[above] - ages < ages - grid[above - 1], grid[above], grid[above - 1])
    on = np.abs(nearest - ages) <= EPS99 * np.abs(ages)
    return np.where(on, nearest, ages), np.where(on, -np.inf, ages)


def spans(first: Ints, counts: Ints) -> Ints:
    """The ranges that begin at `first` and have these lengths, one after another."""
    offsets = starts(counts)
    return np.arange(offsets[-1]) + np.repeat(first - offsets[:-1], counts)


@dataclass(frozen=True)
class SurfaceRows:
    """Rows listed surface by surface, in the records of `kernels.surface_layout`."""

    positions: Ints  # of the listed rows among all rows
    rows: Records
    surfaces: Records  # without their ages
    terms: Records
    knots: Floats
    inverse_widths: Floats

    @property
    def surface_of_row(self) -> Ints:
        return np.repeat(
            np.arange(len(self.surfaces)), self.surfaces["row_stop"] - self.surfaces["row_start"]
        )

    def least(self, by_term: Floats) -> tuple[Floats, Floats]:
        """The least of these values over each surface's terms, and over each row's own terms."""

        def over(holders: Records) -> Floats:
            counts = holders["term_stop"] - holders["term_start"]
            least = np.full(len(holders), np.inf)
            owners = np.repeat(np.arange(len(holders)), counts)
            np.minimum.at(least, owners, by_term[spans(holders["term_start"], counts)])
            return least

        return over(self.surfaces), over(self.rows)

    def steady_until(self) -> Floats:
        """By surface: the time until which nothing varies with time, for any of its rows."""
        first_knots = self.knots[self.terms["time_start"]]
        of_surfaces, of_rows = self.least(np.where(self.terms["n_time"] > 1, first_knots, np.inf))
        np.minimum.at(of_surfaces, self.surface_of_row, of_rows)
        return of_surfaces

    def part(self, start: int, stop: int) -> "SurfaceRows":
        """The listed rows from start to stop, with only the surfaces and terms that they need."""
        inside = (self.surfaces["row_stop"] > start) & (self.surfaces["row_start"] < stop)
        surfaces, rows = self.surfaces[inside], self.rows[start:stop].copy()
        for end in ("row_start", "row_stop"):
            surfaces[end] = np.clip(surfaces[end], start, stop) - start
        terms, size = [], 0
        for holders in (surfaces, rows):
            counts = holders["term_stop"] - holders["term_start"]
            terms.append(self.terms[spans(holders["term_start"], counts)])
            holders["term_stop"] = size + np.cumsum(counts)
            holders["term_start"] = holders["term_stop"] - counts
            size += len(terms[-1])
        chosen = {"positions": self.positions[start:stop], "terms": np.concatenate(terms)}
        return replace(self, rows=rows, surfaces=surfaces, **chosen)


def _term_records(terms: list[Term], chosen: Ints, knots: Knots) -> Records:
    """(chosen row, term)."""
    records = np.zeros((len(chosen), len(terms)), surface_layout.SURFACE_TERM)
    for column, term in zip(records.T, terms, strict=True):
        column[:] = (
            term.quantity,
            term.role,
            term.uses_covariate,
            *knots.place(term.grid),
            0,
            0,
            0,
        )
        column["start"], column["factor"] = term.start[chosen], term.factor[chosen]
    return records


def _families(writer: TermWriter, chosen: Ints) -> list[Ints]:
    """Sets of rows whose rates have the same terms, and are stepped in the same way.

    The integrands that need only prevalence make one family. Any other has its own.
    """
    model, ids = writer.model, writer.rows.integrand_id
    shared = np.array([kind >= Integrand.prevalence for kind in model.integrands], bool)
    keys = [np.where(shared[ids], NONE, ids), *writer.structure_keys()]
    return [chosen[group] for group in equal_groups([key[chosen] for key in keys])]


def _surfaces_of(
    writer: TermWriter, family: Ints, ends: list[Floats], knots: Knots
) -> tuple[Ints, Records, Records]:
    """A family's rows in order, its surfaces with their counts as their stops, and their terms."""
    model, rows = writer.model, writer.rows
    kinds = np.array(model.integrands)[rows.integrand_id[family]]
    recipe = writer.rates_recipe(family, int(rows.integrand_id[family[np.argmax(kinds)]]))
    keys = [np.zeros(len(family)), *_differing(recipe.terms), *(end[family] for end in ends)]
    order = np.lexsort([rows.time_lower[family] - rows.age_lower[family], *keys])
    changes = np.any([key[order[1:]] != key[order[:-1]] for key in keys], axis=0)
    first = np.flatnonzero(np.append(True, changes))
    terms = _term_records(list(recipe.terms), order[first], knots)
    kept = terms["factor"] != 0
    if recipe.method == layout.EXACT_RATIO:
        needs_omega = np.maximum.reduceat(kinds[order], first) >= Integrand.mtall
        kept &= (terms["quantity"] != Rate.omega) | needs_omega[:, None]
    sizes = terms["n_age"] * terms["n_time"] * kept
    terms["local"] = np.cumsum(sizes, axis=1) - sizes
    surfaces = np.zeros(len(first), surface_layout.SURFACE)
    surfaces["method"], surfaces["term_stop"] = recipe.method, kept.sum(axis=1)
    surfaces["row_stop"] = np.diff(first, append=len(order))
    return family[order], surfaces, terms[kept]


def _measure_terms(writer: TermWriter, positions: Ints, knots: Knots) -> tuple[Ints, Records]:
    """The number of each listed row's meas_value terms, and those terms."""
    rows, groups = writer.rows, writer.model.subgroup_groups
    owners, terms = [np.zeros(0, np.int64)], [np.zeros(0, surface_layout.SURFACE_TERM)]
    for listed in equal_groups([rows.integrand_id[positions], groups[rows.subgroup[positions]]]):
        written = writer.measure_terms(positions[listed])
        records = _term_records(written, np.arange(len(listed)), knots)
        kept = records["factor"] != 0
        owners.append(listed[np.nonzero(kept)[0]])
        terms.append(records[kept])
    owner = np.concatenate(owners)
    order = np.argsort(owner, kind="stable")
    return np.bincount(owner, minlength=len(positions)), np.concatenate(terms)[order]


def list_by_surface(writer: TermWriter, chosen: Ints, ends_apart: bool = False) -> SurfaceRows:
    """Sort the `chosen` rows onto surfaces.

    A row's own first and last ages are steps of its cohorts. With `ends_apart`, rows share a
    surface only if they agree on those that are off the age grid, so that all take the same steps.
    """
    model, rows, knots = writer.model, writer.rows, Knots()
    ages = (rows.age_lower, rows.age_upper) if ends_apart else ()
    ends = [on_age_grid(model.age_grid, end)[1] for end in ages]
    kinds = np.int64, surface_layout.SURFACE, surface_layout.SURFACE_TERM
    parts = [tuple(np.zeros(0, kind) for kind in kinds)]
    parts += [_surfaces_of(writer, family, ends, knots) for family in _families(writer, chosen)]
    positions, surfaces, terms = map(np.concatenate, zip(*parts, strict=True))
    for item in ("row", "term"):
        edges = starts(surfaces[f"{item}_stop"])
        surfaces[f"{item}_start"], surfaces[f"{item}_stop"] = edges[:-1], edges[1:]
    counts, of_rows = _measure_terms(writer, positions, knots)
    listed, edges = (
        np.zeros(len(positions), surface_layout.SURFACE_ROW),
        starts(counts) + len(terms),
    )
    listed["integrand"] = look_up(np.array(model.integrands), rows.integrand_id[positions], NONE)
    listed["term_start"], listed["term_stop"] = edges[:-1], edges[1:]
    return SurfaceRows(positions, listed, surfaces, np.append(terms, of_rows), *knots.arrays())
