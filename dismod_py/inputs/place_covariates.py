"""Covariates that belong to a place, and perhaps to a year and a sex."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dismod_py.common.arrays import NONE, Floats, Ints
from dismod_py.inputs.population import (
    BOTH,
    FEMALE,
    MALE,
    SEX_WORDS,
    Population,
    children_of,
    from_the_top,
    middle_of,
    runs_of,
)

_Series = tuple[Floats, Floats]
"""Times, and the values at them."""
_ALL_AGES = np.arange(1.25, 100, 2.5)


@dataclass(frozen=True)
class PlaceValues:
    """Rows as the place_covariate table has them."""

    node: Ints
    covariate: Ints
    sex: Floats
    year: Floats  # NaN: every year
    value: Floats

    @classmethod
    def none(cls) -> "PlaceValues":
        ids, numbers = np.zeros(0, np.int64), np.zeros(0)
        return cls(ids, ids, numbers, numbers, numbers)


def _mean(parts: Sequence[_Series], weights: Floats, times: Floats) -> _Series:
    """`weights` are by (part, time)."""
    values = np.array([np.interp(times, *part) for part in parts])
    return times, np.average(values, axis=0, weights=weights)


def _times_of(parts: Sequence[_Series]) -> Floats:
    return np.unique(np.concatenate([times for times, _ in parts]))


@dataclass(frozen=True)
class OtherMortality:
    """Each place's own life table, as a log ratio to the parent node's other-cause mortality.

    Twenty tables have one omega, and effects for the parent's children alone. A covariate whose
    multiplier on omega is 1 gives every node and sex its own, at any depth of the tree. A node
    without rows has those of its nearest ancestor that has some.
    """

    covariate: int
    parents: Ints  # by node
    node: Ints
    sex: Floats
    age: Floats
    time: Floats
    log_ratio: Floats

    @cached_property
    def _tables(self) -> dict[tuple[int, float], list[Ints]]:
        """By node and sex: the rows of each time, in the order of age."""
        tables: dict[tuple[int, float], list[Ints]] = {}
        for rows in runs_of(self.node, self.sex, self.time):
            key = int(self.node[rows[0]]), float(self.sex[rows[0]])
            tables.setdefault(key, []).append(rows[np.argsort(self.age[rows], kind="stable")])
        return tables

    def _interpolated(self, table: list[Ints], ages: Floats, times: Floats) -> Floats:
        by_time = np.array(
            [np.interp(ages, self.age[rows], self.log_ratio[rows]) for rows in table]
        )
        position = np.interp(times, [self.time[rows[0]] for rows in table], np.arange(len(table)))
        weights = np.maximum(1 - np.abs(position - np.arange(len(table))[:, None]), 0.0)
        return (weights * by_time).sum(axis=0)

    def at(self, node: int, sex: float, ages: Floats, times: Floats) -> Floats:
        """For each pair of an age and a time."""
        while node != NONE:
            for sexes in ((sex,), (BOTH,), (FEMALE, MALE)):
                if tables := [self._tables[node, s] for s in sexes if (node, s) in self._tables]:
                    return np.mean(
                        [self._interpolated(table, ages, times) for table in tables], axis=0
                    )
            node = int(self.parents[node])
        return np.zeros(len(ages))


class PlaceCovariates:
    """Values are linear in time between the years that are given, and level beyond them.

    A node without values has the mean of its children's, weighted by their populations; or else
    those of its nearest ancestor. Both sexes together have the mean of the two.
    """

    def __init__(
        self,
        given: PlaceValues,
        references: Floats,
        sex_covariate: int,
        parents: Ints,
        population: Population,
        omega: OtherMortality | None = None,
    ) -> None:
        self._given, self._references, self._sex_covariate = given, references, sex_covariate
        self._parents, self._population = parents, population
        self._omega, self._listed = omega, np.unique(given.covariate).tolist()
        self.covariates: tuple[int, ...] = (*self._listed, *([omega.covariate] if omega else []))
        """Those whose values differ by place."""
        self.times = np.unique(middle_of(given.year[~np.isnan(given.year)]))
        """At which any value is stated."""

    def extended(self, references: Floats, omega: OtherMortality | None) -> "PlaceCovariates":
        """For a model with further covariates, of which `omega` may give one."""
        return PlaceCovariates(
            self._given, references, self._sex_covariate, self._parents, self._population, omega
        )

    def with_values(self, more: PlaceValues) -> "PlaceCovariates":
        given = PlaceValues(*map(np.append, vars(self._given).values(), vars(more).values()))
        return PlaceCovariates(
            given, self._references, self._sex_covariate, self._parents, self._population
        )

    @cached_property
    def _stated(self) -> dict[tuple[int, int, float], _Series]:
        """By (covariate, node, sex), for every sex of each node that has rows."""
        given, series = self._given, {}
        for rows in runs_of(given.covariate, given.node, given.sex):
            times, first = middle_of(given.year[rows]), rows[0]
            key = int(given.covariate[first]), int(given.node[first]), float(given.sex[first])
            series[key] = np.sort(times), given.value[rows][np.argsort(times)]
        for covariate, node in {key[:2] for key in series}:
            keys = [(covariate, node, sex) for sex in (FEMALE, MALE)]
            if parts := [series[key] for key in keys if key in series]:
                times = _times_of(parts)
                both = _mean(parts, np.ones((len(parts), len(times))), times)
                series.setdefault((covariate, node, BOTH), both)
            for key in keys:
                series.setdefault(key, series[covariate, node, BOTH])
        return series

    @cached_property
    def _usual_year(self) -> float:
        years = self._population.years
        return float(np.median(years)) if len(years) else 0.0

    def _of_children(self, parts: dict[int, _Series], sex: float) -> _Series:
        times = _times_of(list(parts.values()))
        # A value for every year has no time of its own, at which to weigh it.
        when = times if times.any() else np.full(1, self._usual_year)
        sizes = [self._population.density(node, sex, _ALL_AGES, when).sum(axis=0) for node in parts]
        return _mean(list(parts.values()), np.array(sizes), times)

    @cached_property
    def _series(self) -> dict[tuple[int, int, float], _Series]:
        series, children = dict(self._stated), children_of(self._parents)
        order = from_the_top(self._parents)
        for j, sex in ((j, sex) for j in self._listed for sex in SEX_WORDS):
            for node in reversed(order):
                parts = {c: series[j, c, sex] for c in children[node] if (j, c, sex) in series}
                if parts and (j, node, sex) not in series:
                    series[j, node, sex] = self._of_children(parts, sex)
            for node in order:
                if above := series.get((j, int(self._parents[node]), sex)):
                    series.setdefault((j, node, sex), above)
        return series

    def values(self, node: int, sex: float, times: ArrayLike, ages: ArrayLike = 60.0) -> Floats:
        """(covariate, time), for all covariates. Sex is `sex`, and others are at the reference.

        `ages`, one or one for each time, matter only to a place's other-cause mortality.
        """
        times = np.atleast_1d(np.asarray(times, float))
        values = np.repeat(self._references[:, None], len(times), axis=1)
        if self._omega is not None:
            ages = np.broadcast_to(np.asarray(ages, float), times.shape)
            values[self._omega.covariate] = self._omega.at(node, sex, ages, times)
        for j in self._listed:
            if series := self._series.get((j, node, sex if sex in SEX_WORDS else BOTH)):
                values[j] = np.interp(times, *series)
        if self._sex_covariate != NONE:
            values[self._sex_covariate] = sex
        return values

    def on_grid(self, node: int, sex: float, ages: Floats, times: Floats) -> Floats:
        """(covariate, age, time)."""
        values = self.values(node, sex, np.tile(times, len(ages)), np.repeat(ages, len(times)))
        return values.reshape(len(values), len(ages), len(times))

    def moved_to(self, node: int, differences: Floats, ages: Floats, times: Floats) -> Floats:
        """Rows' covariates less their references, with those of a place replaced by the node's."""
        j, moved, chosen = self._sex_covariate, differences.copy(), list(self.covariates)
        sexes = np.zeros(len(ages)) if j == NONE else differences[:, j] + self._references[j]
        values = self.of_rows(np.full(len(ages), node), sexes, ages, times) - self._references
        moved[:, chosen] = values[:, chosen]
        return moved

    def of_rows(self, nodes: Ints, sexes: Floats, ages: Floats, times: Floats) -> Floats:
        """(row, covariate). NaN for a row without a node."""
        values = np.full((len(nodes), len(self._references)), np.nan)
        for rows in runs_of(nodes, sexes):
            if (node := int(nodes[rows[0]])) != NONE:
                values[rows] = self.values(node, sexes[rows[0]], times[rows], ages[rows]).T
        return values


def place_means(
    covariate: int, nodes: Ints, sexes: Floats, years: Floats, values: Floats
) -> PlaceValues | None:
    """The means of data rows by place, and by sex and year as far as they differ by those.

    None for a column of 0 and 1 that differs within a place: it describes rows, not places.
    """
    means: list[tuple[int, float, float, float]] = []
    is_indicator, sexes = (
        np.isin(values, (0, 1)).all(),
        np.where(np.abs(sexes) == MALE, sexes, BOTH),
    )
    for rows in runs_of(nodes):
        if np.ptp(values[rows]) == 0:
            means.append((nodes[rows[0]], BOTH, np.nan, values[rows[0]]))
            continue
        if is_indicator:
            return None
        if len(dated := rows[~np.isnan(years[rows])]):
            rows = dated
        by_sex = any(np.ptp(values[rows[run]]) > 0 for run in runs_of(years[rows]))
        kinds = sexes[rows] if by_sex else np.zeros(len(rows))
        for run in runs_of(kinds, years[rows]):
            first = rows[run[0]]
            means.append((nodes[first], kinds[run[0]], years[first], values[rows[run]].mean()))
    if not means:
        return None
    places, *numbers = map(np.array, zip(*means, strict=True))
    return PlaceValues(places, np.full(len(places), covariate), *numbers)


def faults_in(given: PlaceValues) -> Iterator[tuple[int, str, str]]:
    """The row, the column and the remedy of each fault."""
    for rows in runs_of(given.covariate, given.node, given.sex):
        years = given.year[rows]
        if np.isnan(years).any() and not np.isnan(years).all():
            remedy = "Give a year in every row of this place, or in none."
            yield int(rows[np.isnan(years)][0]), "year", remedy
        else:
            order = rows[np.argsort(years, kind="stable")]
            repeated = np.diff(middle_of(given.year[order])) == 0
            remedy = "An earlier row has another value for this place, sex and year. Keep one."
            for row in order[1:][repeated & (np.diff(given.value[order]) != 0)].tolist():
                yield row, "value", remedy
