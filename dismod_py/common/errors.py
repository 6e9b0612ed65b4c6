"""Errors and warnings. The command line prints them; the Python calls raise them."""

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

MAX_NAMED = 8


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong, and where. `row` is the row's id."""

    message: str
    table: str | None = None
    row: int | None = None
    column: str | None = None

    def __str__(self) -> str:
        if self.table is None:
            return self.message
        row = "" if self.row is None else f" in row with {self.table}_id = {self.row}"
        return f"{self.message}\ndetected in {self.table} table{row}"


class DismodError(Exception):
    """Base of every error that dismodpy raises. `faults` lists what was found."""

    def __init__(self, *faults: Fault | str) -> None:
        super().__init__(*faults)
        self.faults = tuple(Fault(fault) if isinstance(fault, str) else fault for fault in faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class UsageError(DismodError):
    """A command's arguments are wrong."""


class InputError(DismodError):
    """The tables do not describe a model that can be evaluated."""


class StorageError(DismodError):
    """The file is missing, locked, read-only or damaged, or changed while a command ran."""


class DismodWarning(UserWarning):
    """A command went on, but something needs a look."""


class ConvergenceWarning(DismodWarning):
    """A fit stopped before it reached an optimum."""


def choose_from(word: str, choices: Iterable[str]) -> str:
    """The remedy for a word that is not one of `choices`."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    typed = word.strip().lower()
    close = difflib.get_close_matches(typed, by_lower_case)
    likeness = [difflib.SequenceMatcher(None, typed, candidate).ratio() for candidate in close]
    best = [by_lower_case[c] for c, r in zip(close, likeness, strict=True) if r == max(likeness)]
    if best:
        return f"Did you mean {' or '.join(map(repr, sorted(best)))}?"
    names = list(by_lower_case.values())
    if not names:
        return "There is none to choose from."
    return f"Use one of: {', '.join(names[:15])}{', ...' if len(names) > 15 else '.'}"


def some_of(names: Sequence[str], total: int) -> str:
    """The first few names, and how many more of the `total` there are."""
    listed = ", ".join(names[:MAX_NAMED])
    return f"{listed} and {total - MAX_NAMED} more" if total > MAX_NAMED else listed
