"""Typed reading of one table of a scenario, with errors that name the key and the remedy."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from dismod_py.common.errors import InputError, choose_from
from dismod_py.common.faults import MAX_FAULTS
from dismod_py.files.read_csv import key_of
from dismod_py.life_table.core.input_frames import FaultList

REQUIRED: Any = object()


def _is_span(years: Sequence[Any]) -> bool:
    return [type(year) for year in years] == [int, int] and 0 <= years[0] <= years[1] <= 1000


class Section:
    """An unknown key, or a wrong value that has a default, is added to `faults`, and reading goes
    on. Other faults are raised."""

    def __init__(
        self, place: str, values: object, keys: Iterable[str] | None, faults: FaultList
    ) -> None:
        """`keys` are those that it may have; None allows any."""
        if not isinstance(values, Mapping):
            raise InputError(f"{place} is {values!r}. Give a table of keys and values.")
        self.place, self.values, self.faults = place, values, faults
        if keys is not None:
            self.allow_only(list(keys))

    def allow_only(self, keys: Sequence[str]) -> None:
        for key in [key for key in self.values if key not in keys][:MAX_FAULTS]:
            with self.faults.gathering():
                hint = choose_from(str(key), keys)
                raise InputError(f"{self.place}: there is no key {key!r}. {hint}")
        self.values = {key: value for key, value in self.values.items() if key in keys}

    def reject(self, key: str, remedy: str) -> NoReturn:
        state = f"is {self.values[key]!r}" if key in self.values else "is missing"
        raise InputError(f"{self.place}: {key} {state}. {remedy}")

    def complain(self, key: str, remedy: str) -> None:
        """Reject it, but read on."""
        with self.faults.gathering():
            self.reject(key, remedy)

    def _get(
        self,
        key: str,
        default: Any,
        kinds: tuple[type, ...],
        what: str,
        allows: Callable[[Any], bool] = lambda _: True,
    ) -> Any:
        value = self.values.get(key)
        value = value.item() if isinstance(value, np.generic) else value
        of_kind = isinstance(value, kinds) and (bool in kinds or not isinstance(value, bool))
        if of_kind and allows(value):
            return value
        if default is REQUIRED:
            self.reject(key, f"Give {what}.")
        if key in self.values:
            self.complain(key, f"Give {what}.")
        return default

    def _real(self, key: str, default: Any, what: str, allows: Callable[[Any], bool]) -> float:
        return float(
            self._get(key, default, (int, float), what, lambda x: abs(x) < 1e300 and allows(x))
        )

    def number(self, key: str, default: Any = REQUIRED, least: float = -math.inf) -> float:
        what = "a finite number" + (f" of at least {least:g}" if least > -math.inf else "")
        return self._real(key, default, what, lambda x: x >= least)

    def whole(
        self, key: str, default: Any = REQUIRED, least: int = -(10**6), most: int = 10**6
    ) -> int:
        what = "a whole number" + (f" from {least} to {most}" if least > -(10**6) else "")
        return int(
            self._get(key, default, (int, float), what, lambda x: least <= x <= most and x % 1 == 0)
        )

    def share(self, key: str, default: float) -> float:
        what = "a proportion from 0 to 1, not a percentage"
        return self._real(key, default, what, lambda x: 0 <= x <= 1)

    def yearly_rate(self, key: str, default: float) -> float:
        what = "a proportion, such as 0.03, not a percentage"
        return self._real(key, default, what, lambda x: 0 <= x < 1)

    def positive(self, key: str, default: Any = REQUIRED) -> float:
        return self._real(key, default, "a number above 0", lambda x: x > 0)

    def given(self, *keys: str) -> list[str]:
        return [key for key in keys if key in self.values]

    def flag(self, key: str, default: bool = False) -> bool:
        return bool(self._get(key, default, (bool,), "true or false"))

    def text(self, key: str) -> str:
        return str(self._get(key, REQUIRED, (str,), "some text, in quotes", bool))

    def spelled(self, key: str, word: object, choices: Iterable[str]) -> str:
        """The choice that `word`, given under `key`, names in any letter case."""
        spellings = {key_of(choice): choice for choice in choices}
        if type(word) is int and key_of(str(word)) in spellings:  # such as a quintile
            word = str(word)
        if not isinstance(word, str) or key_of(word) not in spellings:
            which = "" if word in (None, self.values.get(key)) else f"{word!r} is not known. "
            self.reject(key, which + choose_from(str(word or ""), spellings.values()))
        return spellings[key_of(word)]

    def choice(self, key: str, choices: Iterable[str], default: str | None = None) -> str:
        if default is None:
            return self.spelled(key, self.values.get(key), choices)
        with self.faults.gathering():
            return self.spelled(key, self.values.get(key, default), choices)
        return default

    def choices(self, key: str, choices: list[str], default: list[str]) -> list[str]:
        """In the order of `choices`, so that the order in the file cannot matter."""
        words = self._get(key, default, (list, tuple), "a list, in square brackets")
        chosen = {self.spelled(key, word, choices) for word in words}
        return [choice for choice in choices if choice in chosen]

    def pair(self, key: str) -> tuple[int, int]:
        what = "two whole numbers of years, such as [0, 5]"
        first, last = self._get(key, (0, 0), (list, tuple), what, _is_span)
        return first, last

    def table(self, key: str, keys: Iterable[str] | None) -> "Section":
        return Section(f"{self.place}, {key}", self.values.get(key, {}), keys, self.faults)

    def tables(self, key: str, keys: Iterable[str]) -> list["Section"]:
        entries = self._get(
            key, [], (list, tuple), f"tables headed by double brackets, as in [[{key}]]"
        )
        return [
            Section(f"{self.place}, {key} {k}", entry, keys, self.faults)
            for k, entry in enumerate(entries, 1)
        ]
