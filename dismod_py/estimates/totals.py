"""Numbers of people, cases and deaths in every place, summed within each draw from the leaves up.

A parent's own curve is the level that its children vary around, so it is not used for their
people. It serves only for those of its population who live in none of its children.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import NONE, Floats, Ints
from dismod_py.common.errors import Fault, InputError, some_of
from dismod_py.common.names import Integrand
from dismod_py.estimates import requests
from dismod_py.estimates.interface import Estimates
from dismod_py.inputs.population import BOTH, FEMALE, MALE, OLDEST, Population, children_of

SEX_LABELS = {FEMALE: "Female", MALE: "Male", BOTH: "Both"}
_ROUNDING = 0.005  # of a parent's population, by which its children's may differ from it
_FIVES = np.arange(0.0, 96, 5)
_WITHIN = (np.arange(8) + 0.5) / 8
NOBODY = 1e-150
"""Stands for an empty age group, so that the group keeps its rate, which standardising needs."""


@dataclass(frozen=True)
class Counts:
    people: Floats  # (sex, age group, year)
    events: Floats  # (measure, sex, age group, year, vector)

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(self.people + other.people, self.events + other.events)


def counted_sexes(estimates: Estimates, population: Population) -> dict[float, float]:
    """From the population's coding of each sex that can be counted, to the model's."""
    sexes = estimates.sexes
    if not sexes.are_told_apart:
        root = estimates.places.root
        known = [sex for sex in (FEMALE, MALE) if population.by_sex and population.has(root, sex)]
        return dict.fromkeys(known or [BOTH], sexes.reference)
    named = {sexes.usual(value): value for value in sexes.values.tolist()}
    if coding := {sex: named[sex] for sex in (FEMALE, MALE) if sex in named}:
        return coding
    if sexes.title != "Sex":
        raise InputError(
            f"The cascade was split by {sexes.name}, and a population is not. "
            "Run it with --split sex, or without --split."
        )
    raise InputError(
        f"The values of the covariate {sexes.name} do not say which sex is which. "
        "Use -0.5 for females and 0.5 for males."
    )


def _ranked(totals: Floats) -> Ints:
    """The draws of (year, draw) from low to high; and among near neighbours, from fall to rise.

    A draw's level says little of its trend, which must be paired too for a total's change.
    """
    logs = np.log(np.maximum(totals, NOBODY))
    order = np.argsort(logs.mean(axis=0), kind="stable")
    if len(logs) == 1:
        return order
    bands = np.arange(len(order)) // np.ceil(np.sqrt(len(order)))
    return order[np.lexsort([(logs[-1] - logs[0])[order], bands])]


class Totals:
    def __init__(
        self,
        estimates: Estimates,
        population: Population,
        measures: Sequence[Integrand],
        edges: Floats,
        years: Floats,
        draws: int | None = None,
    ) -> None:
        """`measures` are of the whole population. A lacking place, sex or age is an error."""
        self._estimates, self._population, self._measures = estimates, population, measures
        self._draws = estimates.draws if draws is None else min(draws, estimates.draws)
        self._edges, self.sexes = edges, counted_sexes(estimates, population)
        self._years = years
        self.notes: list[str] = []
        """What a reader of the totals must be told."""
        self._own_people: dict[int, Floats] = {}
        self.nodes = self._share_out()
        """Those that are counted, each after its parent."""

    def _people(self, node: int) -> Floats:
        return np.maximum([self._people_of(node, sex) for sex in self.sexes], NOBODY)

    def _people_of(self, node: int, sex: float) -> Floats:
        """(age group, year). Five years of age that were counted together are shared out by the
        weights that average their rates, so that a total does not depend on the groups asked for.
        """
        population, edges, times = self._population, self._edges, self._years + 0.5
        people = population.people(node, sex, edges, times)
        if population.is_standard:
            return people
        counted = np.concatenate([population.detail(node, sex)[0], _FIVES, edges[[0, -1]]])
        blocks = np.unique(np.clip(counted, edges[0], edges[-1]))
        if len(pieces := np.union1d(blocks, edges)) == len(blocks):
            return people
        starts, widths = pieces[:-1], np.diff(np.minimum(pieces, OLDEST))
        ages = starts[:, None] + widths[:, None] * _WITHIN
        density = self._estimates.weighting(population).density(node, sex, ages.ravel(), times)
        weights = density.reshape(*ages.shape, -1).mean(axis=1) * widths[:, None] + NOBODY
        block = np.searchsorted(blocks, starts, "right") - 1
        shares = weights / np.add.reduceat(weights, np.searchsorted(pieces, blocks[:-1]))[block]
        by_piece = shares * population.people(node, sex, blocks, times)[block]
        return np.add.reduceat(by_piece, np.searchsorted(pieces, edges[:-1]))

    def _share_out(self) -> list[int]:
        """Find the people whom each node's own curves are for."""
        places, population = self._estimates.places, self._population
        children, people = children_of(places.parents), {places.root: self._people(places.root)}
        uncounted, unequal, nodes = [], [], [places.root]
        for node in nodes:
            counted = [child for child in children[node] if population.knows(child)]
            uncounted += [repr(places.names[c]) for c in children[node] if c not in counted]
            nodes += counted
            people |= {child: self._people(child) for child in counted}
            rest = people[node] - sum(people[child] for child in counted)
            if not counted or rest.sum() > _ROUNDING * people[node].sum():
                self._own_people[node] = np.maximum(rest, 0.0)
            if counted and abs(rest.sum()) > _ROUNDING * people[node].sum():
                unequal.append(repr(places.names[node]))
        if uncounted:
            self.notes.append(
                f"The population has no rows for {some_of(uncounted, len(uncounted))}. Their "
                "people are counted with the place above, at its rates."
            )
        if unequal:
            self.notes.append(
                f"The population of {some_of(unequal, len(unequal))} is not the sum of the places "
                "within. Totals add up those places, and any further people at the whole's rates."
            )
        return nodes

    @property
    def smallest(self) -> list[int]:
        """The nodes whose own curves are used, and of which the totals are made."""
        return list(self._own_people)

    def _events_per_person(self, node: int) -> list[Floats]:
        """For each sex, (measure, age group, year, vector)."""
        ages, times = requests.between(self._edges), requests.calendar(self._years)
        wanted, name = list(dict.fromkeys(self.sexes.values())), self._estimates.places.names[node]
        by_sex = self._estimates.averaged(
            node, wanted, self._measures, ages, times, self._draws, self._population
        )
        if len(by_sex) < len(wanted):
            remedy = "A total needs every place. Finish the cascade, or give rate_eff_cov its rows."
            raise InputError(f"There are no estimates for {name!r}. {remedy}")
        if not all(np.isfinite(values).all() for values in by_sex.values()):
            message = f"The fit or a draw gives no value for {name!r}. Run `check` to see why."
            raise InputError(Fault(message))
        return [by_sex[value] for value in self.sexes.values()]

    def _in_step(self, events: Floats) -> Floats:
        """Pair the draws of separate fits by rank, each measure by its own.

        Paired at random, errors that the places share would cancel, and the interval of a sum
        would be far too narrow. By rank, it errs on the wide side.
        """
        shuffle = np.random.default_rng(0).permutation(self._draws)
        orders = (_ranked(of_measure[..., 1:].sum(axis=0))[shuffle] for of_measure in events)
        paired = zip(events, orders, strict=True)
        return np.array([of_measure[..., np.append(0, 1 + order)] for of_measure, order in paired])

    def _own_counts(self, node: int) -> Counts | None:
        if (people := self._own_people.get(node)) is None:
            return None
        per_person = self._events_per_person(node)
        by_sex = [rates * count[..., None] for rates, count in zip(per_person, people, strict=True)]
        if not self._estimates.joint:
            by_sex = [self._in_step(events) for events in by_sex]
        return Counts(people, np.stack(by_sex, axis=1))

    def _from_the_leaves(self) -> list[int]:
        """Each node straight after all that are under it, so that few sums are open at once."""
        places, counted = self._estimates.places, set(self.nodes)
        children, waiting, order = children_of(places.parents), [places.root], []
        while waiting:
            order.append(node := waiting.pop())
            waiting += [child for child in children[node] if child in counted]
        return order[::-1]

    def of_places(self) -> Iterator[tuple[int, Counts]]:
        """Each node's counts, after those of the nodes under it."""
        order, parents = self._from_the_leaves(), self._estimates.places.parents
        open_sums: dict[int, Counts] = {}
        own_counts = self._estimates.over_places(self._own_counts, order, "totals")
        for node, direct in zip(order, own_counts, strict=True):
            first, *others = filter(None, (direct, open_sums.pop(node, None)))
            total = sum(others, first)
            if (parent := int(parents[node])) != NONE:
                open_sums[parent] = open_sums[parent] + total if parent in open_sums else total
            yield node, total

    def each_alone(self, nodes: Sequence[int]) -> Iterator[tuple[int, Counts]]:
        """From each node's own curves, which is all that a standard population allows."""
        self._own_people = {node: self._people(node) for node in nodes}
        counts = self._estimates.over_places(self._own_counts, nodes, "totals")
        return ((node, alone) for node, alone in zip(nodes, counts, strict=True) if alone)
