"""Typed reading of one table of a scenario, with errors that name the key and the remedy."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

from dismod_py.common.errors import InputError, choose_from
from dismod_py.files.read_csv import key_of

REQUIRED: Any = object()


class Section:
    def __init__(self, place: str, values: object, keys: Iterable[str] | None) -> None:
        """`keys` are those that it may have; None allows any."""
        if not isinstance(values, Mapping):
            raise InputError(f"{place} is {values!r}. Give a table of keys and values.")
        self.place, self.values = place, values
        known = None if keys is None else list(keys)
        for key in values:
            if known is not None and key not in known:
                raise InputError(
                    f"{place}: there is no key {key!r}. {choose_from(str(key), known)}"
                )

    def reject(self, key: str, remedy: str) -> NoReturn:
        state = f"is {self.values[key]!r}" if key in self.values else "is missing"
        raise InputError(f"{self.place}: {key} {state}. {remedy}")

    def _get(self, key: str, default: Any, kinds: tuple[type, ...], what: str) -> Any:
        value = self.values.get(key, default)
        value = value.item() if hasattr(value, "item") else value  # a numpy scalar
        wrong = not isinstance(value, kinds) or (isinstance(value, bool) and bool not in kinds)
        if value is REQUIRED or (key in self.values and wrong):
            self.reject(key, f"Give {what}.")
        return value

    def number(self, key: str, default: Any = REQUIRED, least: float = -math.inf) -> float:
        what = "a finite number" + (f" of at least {least:g}" if least > -math.inf else "")
        value = self._get(key, default, (int, float), what)
        if key in self.values and not (least <= value and abs(value) < 1e300):
            self.reject(key, f"Give {what}.")
        return float(value)

    def whole(
        self, key: str, default: Any = REQUIRED, least: int = -(10**6), most: int = 10**6
    ) -> int:
        what = "a whole number" + (f" from {least} to {most}" if least > -(10**6) else "")
        value = self._get(key, default, (int, float), what)
        if key in self.values and not (least <= value <= most and value % 1 == 0):
            self.reject(key, f"Give {what}.")
        return int(value)

    def share(self, key: str, default: float) -> float:
        value = self.number(key, default, 0.0)
        if value > 1:
            self.reject(key, "Give a proportion from 0 to 1, not a percentage.")
        return value

    def positive(self, key: str, default: Any = REQUIRED) -> float:
        value = self.number(key, default)
        if value <= 0:
            self.reject(key, "Give a number above 0.")
        return value

    def given(self, *keys: str) -> list[str]:
        return [key for key in keys if key in self.values]

    def flag(self, key: str, default: bool = False) -> bool:
        return bool(self._get(key, default, (bool,), "true or false"))

    def text(self, key: str) -> str:
        return str(self._get(key, REQUIRED, (str,), "text in quotes")) or self.reject(
            key, "Give some text."
        )

    def spelled(self, key: str, word: object, choices: Iterable[str]) -> str:
        """The choice that `word`, found under `key`, names in any letter case."""
        spellings = {key_of(choice): choice for choice in choices}
        if not isinstance(word, str) or key_of(word) not in spellings:
            which = "" if word in (None, self.values.get(key)) else f"{word!r} is not known. "
            self.reject(key, which + choose_from(str(word or ""), spellings.values()))
        return spellings[key_of(word)]

    def choice(self, key: str, choices: Iterable[str], default: str | None = None) -> str:
        return self.spelled(key, self.values.get(key, default), choices)

    def choices(self, key: str, choices: list[str], default: list[str]) -> list[str]:
        """In the order of `choices`, so that the order in the file cannot matter."""
        words = self._get(key, default, (list, tuple), "a list, in square brackets")
        chosen = {self.spelled(key, word, choices) for word in words}
        return [choice for choice in choices if choice in chosen]

    def pair(self, key: str) -> tuple[int, int]:
        what = "two whole numbers of years, such as [0, 5]"
        value = self._get(key, (0, 0), (list, tuple), what)
        if (
            len(value) != 2
            or {type(v) for v in value} != {int}
            or not 0 <= value[0] <= value[1] <= 1000
        ):
            self.reject(key, f"Give {what}.")
        return value[0], value[1]

    def table(self, key: str, keys: Iterable[str] | None) -> "Section":
        return Section(f"{self.place}, {key}", self.values.get(key, {}), keys)

    def tables(self, key: str, keys: Iterable[str]) -> list["Section"]:
        entries = self._get(
            key, [], (list, tuple), f"tables headed by double brackets, as in [[{key}]]"
        )
        return [
            Section(f"{self.place}, {key} {k}", entry, keys) for k, entry in enumerate(entries, 1)
        ]
