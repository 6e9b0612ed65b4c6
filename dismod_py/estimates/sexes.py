"""Which covariate stands for sex, and what its values are called."""

import re
from dataclasses import dataclass, replace

import numpy as np

from dismod_py.common.arrays import NONE, Floats, Ints
from dismod_py.engine.model.structure import Rows
from dismod_py.files.read_csv import key_of
from dismod_py.inputs.read import Inputs

_MOST_VALUES = 4
_HALVES = {-0.5: "Female", 0.0: "Both sexes", 0.5: "Male"}
_INDICATORS = {"male": {0.0: "Female", 1.0: "Male"}, "female": {0.0: "Male", 1.0: "Female"}}


@dataclass(frozen=True)
class Sexes:
    """Without such a covariate there is one value, which means nothing."""

    covariate: int
    name: str
    values: Floats
    reference: float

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

    def of_rows(self, rows: Rows) -> Ints:
        """The position of each row's value, or NONE for another one, as of a mixed group."""
        if self.covariate == NONE:
            return np.zeros(len(rows), np.int64)
        same = np.isclose(rows.differences[:, [self.covariate]], self.values - self.reference)
        return np.where(same.any(axis=1), same.argmax(axis=1), NONE)


def _is_sex(key: str) -> bool:
    return bool(re.fullmatch(r"([a-z]_)?(sex|gender)(_id)?", key))


def sexes_of(inputs: Inputs) -> Sexes:
    """The values that data and avgint use, and the reference if it lies between them."""
    names = inputs.tables["covariate"].names
    keys = [key_of(name).removeprefix("is_") for name in names]
    found = [j for j, key in enumerate(keys) if _is_sex(key)]
    found += [j for j, key in enumerate(keys) if key in _INDICATORS]
    if not found:
        return Sexes(NONE, "", np.zeros(1), 0.0)
    j, reference = found[0], float(inputs.model.references[found[0]])
    kept = {"data": inputs.data.ids, "avgint": inputs.avgint.ids}
    used = np.concatenate([inputs.tables[name][f"x_{j}"][ids] for name, ids in kept.items()])
    values = np.unique(np.nan_to_num(used, nan=reference))
    if not len(values) or values[0] < reference < values[-1]:
        values = np.unique([*values, reference])
    if len(values) > _MOST_VALUES:  # a share of men, say
        values = np.unique([values[0], np.clip(reference, values[0], values[-1]), values[-1]])
    return Sexes(j, names[j], values, reference)
