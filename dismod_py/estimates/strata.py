"""Whom estimates are for: the tree of places, and the sexes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dismod_py.common.arrays import NONE, Floats, Ints
from dismod_py.files.read_csv import key_of
from dismod_py.inputs.population import BOTH, FEMALE, MALE
from dismod_py.inputs.tables import InputTables
from dismod_py.storage.tables import Table

_MOST_VALUES = 4
_HALVES = {-0.5: "Female", 0.0: "Both sexes", 0.5: "Male"}
_INDICATORS = {"male": {0.0: "Female", 1.0: "Male"}, "female": {0.0: "Male", 1.0: "Female"}}


class Places:
    """The root of a model, and the nodes under it."""

    def __init__(self, names: Sequence[str], parents: Ints, root: int) -> None:
        self.names, self.root = names, root
        self.parents = np.where(np.arange(len(parents)) == root, NONE, parents)
        generations = [np.array([root])]
        while len(below := np.flatnonzero(np.isin(self.parents, generations[-1]))):
            generations.append(below)
        self.top_down: Ints = np.concatenate(generations)
        self._depths = np.repeat(np.arange(len(generations)), list(map(len, generations)))

    def rows_under(self, nodes_of_rows: Ints) -> Ints:
        """By node: the rows of it and of its descendants."""
        counts = np.bincount(nodes_of_rows[nodes_of_rows != NONE], minlength=len(self.parents))
        for node in self.top_down[:0:-1]:
            counts[self.parents[node]] += counts[node]
        return counts

    def by_importance(self, rows_under: Ints) -> Ints:
        """From the top down, and within a generation from the most data to the least."""
        return self.top_down[np.lexsort([-rows_under[self.top_down], self._depths])]


@dataclass(frozen=True)
class Sexes:
    """Without such a covariate there is one value, which means nothing."""

    covariate: int
    name: str
    values: Floats
    reference: float

    @property
    def is_modelled(self) -> bool:
        return self.covariate != NONE

    @property
    def are_told_apart(self) -> bool:
        """Not without the covariate, nor if all rows are of both sexes."""
        pooled = self.values.tolist() == [self.reference] and self.usual(self.reference) == BOTH
        return self.is_modelled and not (pooled and self.title == "Sex")

    @property
    def title(self) -> str:
        """A cascade's split covariate takes the place of sex, whatever it is."""
        key = key_of(self.name).removeprefix("is_")
        return "Sex" if _is_sex(key) or key in _INDICATORS else self.name

    @property
    def labels(self) -> list[str]:
        """Only a coding that leaves no doubt is put into words."""
        key, values = key_of(self.name).removeprefix("is_"), self.values.tolist()
        words = _INDICATORS.get(key, _HALVES if _is_sex(key) and 0.5 in map(abs, values) else {})
        if not {*values} - {self.reference} <= words.keys():
            words = {}
        return [words.get(value, f"{self.name} = {value:g}") for value in values]

    def apart(self) -> "Sexes":
        """Without a reference that lies between the other values."""
        between = self.values[0] < self.reference < self.values[-1]
        return replace(self, values=self.values[(self.values != self.reference) | (not between)])

    def value_of(self, label: str) -> float | None:
        """Of "Female" or "Male"."""
        return float(self.values[self.labels.index(label)]) if label in self.labels else None

    def usual(self, value: float) -> float:
        """In the coding of populations."""
        return {self.value_of("Female"): FEMALE, self.value_of("Male"): MALE}.get(value, BOTH)

    def parts_of(self, value: float) -> list[float]:
        """Females and males, for a value that lies between them."""
        female, male = self.value_of("Female"), self.value_of("Male")
        if female is None or male is None or not min(female, male) < value < max(female, male):
            return [value]
        return [female, male]

    def of_rows(self, table: Table, rows: Ints) -> Floats:
        """Each row's value, or NaN for another one than ours, as of a mixed group."""
        if not self.is_modelled:
            return np.full(len(rows), self.values[0])
        given = np.nan_to_num(table[f"x_{self.covariate}"][rows], nan=self.reference)
        same = np.isclose(given[:, None], self.values)
        return np.where(same.any(axis=1), self.values[same.argmax(axis=1)], np.nan)


def _is_sex(key: str) -> bool:
    return bool(re.fullmatch(r"([a-z]_)?(sex|gender)(_id)?", key))


def sexes_of(tables: InputTables, kept: Mapping[str, Ints]) -> Sexes:
    """The values that these rows of data and avgint use, and the reference if it lies between."""
    names = tables["covariate"].names
    keys = [key_of(name).removeprefix("is_") for name in names]
    candidates = [j for j, key in enumerate(keys) if _is_sex(key)]
    candidates += [j for j, key in enumerate(keys) if key in _INDICATORS]
    if not candidates:
        return Sexes(NONE, "", np.zeros(1), 0.0)
    j = candidates[0]
    reference = float(tables["covariate"]["reference"][j])
    used = np.concatenate([tables[name][f"x_{j}"][rows] for name, rows in kept.items()])
    values = np.unique(np.nan_to_num(used, nan=reference))
    if not len(values) or values[0] < reference < values[-1]:
        values = np.unique([*values, reference])
    if len(values) > _MOST_VALUES:  # a share of men, say
        values = np.unique([values[0], np.clip(reference, values[0], values[-1]), values[-1]])
    return Sexes(j, names[j], values, reference)
