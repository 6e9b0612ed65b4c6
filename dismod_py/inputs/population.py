"""People by place, sex, age and time.

A population is counted in age groups. Within a group, people are spread as in the WHO's standard
population, so that few of those aged 80 and over are taken to be 100. With U(a) the standard's
share that is older than a, the number older than a is then linear in U between the groups' edges.
It is also linear in time between the years that are given, and level beyond them. A sum of
populations has the same form, on the union of their edges and years.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from dismod_py.common.arrays import NONE, Floats, Ints
from dismod_py.common.errors import Fault, InputError

FEMALE, BOTH, MALE = -0.5, 0.0, 0.5
SEX_WORDS = {FEMALE: "females", BOTH: "both sexes", MALE: "males"}
OLDEST = 150.0
"""Where an open age group ends."""

# fmt: off
WHO_STANDARD = (8860, 8690, 8600, 8470, 8220, 7930, 7610, 7150, 6590, 6040, 5370, 4550, 3720, 2960,
                2210, 1520, 910, 440, 150, 40, 5)
"""The WHO's world standard (Ahmad and others, 2001), for the ages 0-4 to 95-99, and 100+."""
# fmt: on
STANDARD_NOTE = (
    "There is no population, so the WHO's world standard stands in for it where a row spans many "
    "ages. Give the real one with `import --population FILE`."
)

WIDE_AGES = 10.0
"""The years of age beyond which the population matters to a row."""

_NOBODY_OLDER = 100.0  # a population that reaches this age lacks no one who matters
_BLEND = 2.5  # years either side of an edge, over which weights pass from one group to the next


def _standard_density(ages: Floats) -> Floats:
    """Log-linear between the middles of the standard's groups, and on past the last."""
    middles, logs = np.arange(2.5, 105, 5), np.log(WHO_STANDARD)
    beyond = np.maximum(ages - middles[-1], 0) * (logs[-1] - logs[-2]) / 5
    return np.exp(np.interp(ages, middles, logs) + beyond) / 5


@cache
def _standard_table() -> tuple[Floats, Floats]:
    ages = np.linspace(0, OLDEST, 1201)
    cells = _standard_density((ages[1:] + ages[:-1]) / 2) * np.diff(ages)
    group = np.minimum(ages[:-1] // 5, len(WHO_STANDARD) - 1).astype(np.int64)
    cells *= (WHO_STANDARD / np.bincount(group, cells))[group]
    return ages, np.append(np.cumsum(cells[::-1])[::-1], 0.0)


def _standard_older(ages: Floats) -> Floats:
    """U. Counting from the top keeps the few oldest people exact."""
    return np.interp(ages, *_standard_table())


def interpolated(points: Floats, knots: Floats, values: Floats) -> Floats:
    """Linear along the first axis of a matrix, and level beyond the knots."""
    position = np.interp(points, knots, np.arange(len(knots)))
    below = position.astype(np.int64)
    above, share = np.minimum(below + 1, len(knots) - 1), (position - below)[:, None]
    return (1 - share) * values[below] + share * values[above]


def middle_of(years: Floats) -> Floats:
    """The time that a table's year stands for: 2015 is 2015.5. A null year has any one time."""
    return np.nan_to_num(np.where(years % 1 == 0, years + 0.5, years))


def runs_of(*keys: Floats | Ints) -> list[Ints]:
    """The rows that are alike in all keys, in the order of the keys. NaN is like NaN."""
    columns = np.nan_to_num(np.array(keys, float), nan=-np.finfo(float).max)
    order = np.lexsort(columns[::-1])
    changes = np.flatnonzero((columns[:, order[1:]] != columns[:, order[:-1]]).any(axis=0)) + 1
    return np.split(order, changes) if len(order) else []


@dataclass(frozen=True)
class PopulationCounts:
    """Rows as the population table has them. An open group ends at infinity."""

    node: Ints
    sex: Floats
    age_lower: Floats
    age_upper: Floats
    year: Floats  # NaN: every year
    people: Floats


@dataclass(frozen=True)
class _Pyramid:
    """One place and sex."""

    edges: Floats
    times: Floats
    older: Floats  # (edge, time)

    def older_than(self, ages: Floats, times: Floats) -> Floats:
        by_time = interpolated(times, self.times, self.older.T).T
        return interpolated(-_standard_older(ages), -_standard_older(self.edges), by_time)

    def density(self, ages: Floats, times: Floats) -> Floats:
        counts = -np.diff(interpolated(times, self.times, self.older.T).T, axis=0)
        ratios = counts / -np.diff(_standard_older(self.edges))[:, None]
        # A row whose ages hold nobody still needs weights that can be divided by.
        ratios = np.maximum(ratios, 1e-9 * counts.sum(axis=0) / sum(WHO_STANDARD) + 1e-100)
        blend = np.minimum(0.499 * np.diff(self.edges), _BLEND)
        knots = np.column_stack([self.edges[:-1] + blend, self.edges[1:] - blend]).ravel()
        ratios = interpolated(ages, knots, np.repeat(ratios, 2, axis=0))
        return ratios * _standard_density(ages)[:, None]


def _pyramid_of(counts: PopulationCounts, rows: Ints) -> _Pyramid:
    lower, upper = counts.age_lower[rows], np.minimum(counts.age_upper[rows], OLDEST)
    edges, (times, time) = np.union1d(lower, upper), _unique(middle_of(counts.year[rows]))
    # Each row's people are shared among the cells between the edges that it spans.
    first, last = np.searchsorted(edges, lower), np.searchsorted(edges, upper)
    row = np.repeat(np.arange(len(rows)), last - first)
    cell = first[row] + np.arange(len(row)) - np.searchsorted(row, row)
    standard = _standard_older(edges)
    share = (standard[cell] - standard[cell + 1]) / (standard[first] - standard[last])[row]
    cells = np.zeros((len(edges), len(times)))
    np.add.at(cells, (cell, time[row]), counts.people[rows][row] * share)
    return _Pyramid(edges, times, np.cumsum(cells[::-1], axis=0)[::-1])


def _unique(values: Floats) -> tuple[Floats, Ints]:
    distinct = np.unique(values)
    return distinct, np.searchsorted(distinct, values)


def _sum(parts: Sequence[_Pyramid]) -> _Pyramid:
    edges = np.unique(np.concatenate([part.edges for part in parts]))
    times = np.unique(np.concatenate([part.times for part in parts]))
    older = np.zeros((len(edges), len(times)))
    for part in parts:
        older += part.older_than(edges, times)
    return _Pyramid(edges, times, older)


@cache
def _standard_pyramid() -> _Pyramid:
    older = np.append(np.cumsum(WHO_STANDARD[::-1])[::-1], 0.0)
    return _Pyramid(np.append(np.arange(0.0, 101, 5), OLDEST), np.zeros(1), older[:, None])


def children_of(parents: Ints) -> list[list[int]]:
    children: list[list[int]] = [[] for _ in parents]
    for node, parent in enumerate(parents.tolist()):
        if parent != NONE:
            children[parent].append(node)
    return children


def from_the_top(parents: Ints) -> list[int]:
    """The nodes, each after its parent."""
    children, order = children_of(parents), np.flatnonzero(parents == NONE).tolist()
    for node in order:
        order += children[node]
    return order


class Population:
    """A node without counts of its own has the sum of its children's."""

    def __init__(
        self, counts: PopulationCounts | None, names: Sequence[str], parents: Ints
    ) -> None:
        """`counts` must have passed `faults_in`. None gives the standard population."""
        self._counts, self._names, self._parents = counts, names, parents

    @classmethod
    def standard(cls) -> "Population":
        return cls(None, (), np.zeros(0, np.int64))

    @property
    def is_standard(self) -> bool:
        return self._counts is None

    @property
    def by_sex(self) -> bool:
        return self._counts is not None and bool(self._counts.sex.any())

    @property
    def years(self) -> Floats:
        """Those that are given. None are, if the population is the same in every year."""
        years = np.zeros(0) if self._counts is None else self._counts.year
        return np.unique(years[~np.isnan(years)])

    @cached_property
    def _pyramids(self) -> dict[tuple[int, float], _Pyramid]:
        if (counts := self._counts) is None:
            return {}
        pyramids = {
            (int(counts.node[rows[0]]), float(counts.sex[rows[0]])): _pyramid_of(counts, rows)
            for rows in runs_of(counts.node, counts.sex)
        }
        children = children_of(self._parents)
        for node in reversed(from_the_top(self._parents)):
            if (node, FEMALE) in pyramids and (node, MALE) in pyramids:
                pyramids[node, BOTH] = _sum([pyramids[node, FEMALE], pyramids[node, MALE]])
            for sex in SEX_WORDS:
                parts = [pyramids.get((child, sex)) for child in children[node]]
                if (node, sex) not in pyramids and parts and all(parts):
                    pyramids[node, sex] = _sum(list(filter(None, parts)))
        return pyramids

    def has(self, node: int, sex: float = BOTH) -> bool:
        """Whether `people` can count them."""
        return (node, sex) in self._pyramids

    def knows(self, node: int) -> bool:
        """Whether it has the node for any sex."""
        return any(self.has(node, sex) for sex in SEX_WORDS)

    def detail(self, node: int, sex: float) -> tuple[Floats, Floats]:
        """The edges of the age groups, and the times, of a place and sex that it `has`."""
        pyramid = self._pyramids[node, sex]
        return pyramid.edges, pyramid.times

    def lacking(self, node: int) -> int:
        """A node without children whose want of counts leaves `node` without any."""
        children = children_of(self._parents)
        while unknown := [child for child in children[node] if not self.knows(child)]:
            node = unknown[0]
        return node

    def density(self, node: int, sex: float, ages: ArrayLike, times: ArrayLike) -> Floats:
        """(age, time): people per year of age, as a weight. It is continuous, and above zero.

        Where counts are lacking, it takes those of the other sex, of both, of the nearest
        ancestor, or the standard; and beyond the counted ages it follows the standard's shape.
        """
        ages, times = _vector(ages), _vector(times)
        sex = sex if sex in SEX_WORDS else BOTH
        while self._counts is not None and node != NONE:
            for counted in (sex, BOTH, FEMALE, MALE):
                if self.has(node, counted):
                    scale = _sexes_in(sex) / _sexes_in(counted)
                    return scale * self._pyramids[node, counted].density(ages, times)
            node = int(self._parents[node])
        return _sexes_in(sex) / 2 * _standard_pyramid().density(ages, times)

    def people(self, node: int, sex: float, edges: ArrayLike, times: ArrayLike) -> Floats:
        """(group, time): those between each edge and the next. What is lacking is an error."""
        edges, times = _vector(edges), _vector(times)
        if self.is_standard:
            return _sexes_in(sex) / 2 * -np.diff(_standard_pyramid().older_than(edges, times), 1, 0)
        if not self.knows(node):
            raise _lacks(f"no one in {self._names[self.lacking(node)]!r}", "Add that place.")
        if not self.has(node, sex):
            missing = sex or (MALE if self.has(node, FEMALE) else FEMALE)
            what = f"no {SEX_WORDS[missing]} in {self._names[node]!r}"
            raise _lacks(what, "Give it by sex, for both females and males.")
        pyramid = self._pyramids[node, sex]
        youngest, oldest = pyramid.edges[[0, -1]]
        if edges[0] < youngest or min(edges[-1], _NOBODY_OLDER) > oldest:
            ages = f"below {youngest:g}" if edges[0] < youngest else f"of {oldest:g} and over"
            remedy = "Add those age groups, or ask only for the ages that it has."
            raise _lacks(f"no ages {ages} in {self._names[node]!r}", remedy)
        return np.maximum(-np.diff(pyramid.older_than(edges, times), axis=0), 0.0)


def _vector(values: ArrayLike) -> Floats:
    return np.atleast_1d(np.asarray(values, float))


def _sexes_in(sex: float) -> int:
    return 2 if sex == BOTH else 1


def _lacks(what: str, remedy: str) -> InputError:
    return InputError(Fault(f"The population has {what}. {remedy}"))


def _ages(lower: float, upper: float) -> str:
    return f"from {lower:g} up to {upper:g}" if upper < _NOBODY_OLDER else f"of {lower:g} and over"


def faults_in(counts: PopulationCounts, names: Sequence[str]) -> Iterator[tuple[int, str, str]]:
    """The row, the column and the remedy of each fault. A gap is told at a row beside it."""
    lower, upper, timeless = counts.age_lower, counts.age_upper, np.isnan(counts.year)
    cell_rules = [
        (counts.people < 0, "people", "Give a number of people, of at least 0."),
        ((lower < 0) | (lower >= OLDEST), "age_lower", f"Give an age from 0 to {OLDEST:g}."),
        (upper <= lower, "age_upper", "An age group must end above its start."),
        (timeless & ~timeless.all(), "year", "Give a year in every row, or in none."),
    ]
    for wrong, column, remedy in cell_rules:
        yield from ((row, column, remedy) for row in np.flatnonzero(wrong).tolist())
    if not any(wrong.any() for wrong, _, _ in cell_rules):
        yield from _gaps(counts, names)


def _gaps(counts: PopulationCounts, names: Sequence[str]) -> Iterator[tuple[int, str, str]]:
    """Each place, sex and year has all of the table's ages, once; and each has the same sexes."""
    lower, upper = counts.age_lower, counts.age_upper

    def lacks(row: int, what: str) -> str:
        when = "" if np.isnan(counts.year[row]) else f" in {counts.year[row]:g}"
        return f"{names[counts.node[row]]!r} has no {what}{when}. Add those rows."

    def lacks_ages(row: int, start: float, end: float) -> str:
        whom = SEX_WORDS[counts.sex[row]] if counts.sex[row] else "people"
        return lacks(row, f"{whom} with ages {_ages(start, end)}")

    youngest, oldest = lower.min(), min(upper.max(), _NOBODY_OLDER)
    years = np.nan_to_num(counts.year)
    order = np.lexsort((upper, lower, counts.sex, years, counts.node))
    keys = np.array([counts.node, years, counts.sex])[:, order]
    is_first = np.append(True, (keys[:, 1:] != keys[:, :-1]).any(axis=0))
    expected = np.where(is_first, youngest, np.roll(upper[order], 1))
    for k in np.flatnonzero(np.abs(lower[order] - expected) > 1e-6).tolist():
        row = int(order[k])
        twice = "Another row of this place, sex and year has some of these ages. Keep one."
        gap = lower[row] > expected[k]
        yield row, "age_lower", lacks_ages(row, expected[k], lower[row]) if gap else twice
    for row in order[np.roll(is_first, -1) & (upper[order] < oldest)].tolist():
        yield row, "age_upper", lacks_ages(row, upper[row], oldest)
    sexes, firsts = set(np.unique(counts.sex).tolist()), order[is_first]
    for run in runs_of(counts.node[firsts], years[firsts]):
        given = set(counts.sex[firsts[run]].tolist())
        if given != {BOTH} and (missing := sexes - given - {BOTH}):
            yield int(firsts[run[0]]), "sex", lacks(int(firsts[run[0]]), SEX_WORDS[missing.pop()])
