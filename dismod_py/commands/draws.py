"""What the commands that make many random sets share."""

from collections.abc import Iterator
from itertools import count, repeat
from typing import Any

from dismod_py.arrays import Floats
from dismod_py.errors import UsageError

MAX_VALUES = 500_000_000


def check_count(name: str, number: int, values_each: int = 1) -> None:
    if number < 1:
        raise UsageError(f"{name} is {number}. Give at least 1.")
    if number * max(values_each, 1) > MAX_VALUES:
        most = MAX_VALUES // max(values_each, 1)
        raise UsageError(
            f"{name} is {number}, but the limit is {MAX_VALUES} values in all. Give at most {most}."
        )


def numbered_rows(sets: Floats) -> Iterator[tuple[Any, ...]]:
    """From (set, item) or (set, item, column): rows of id, set, item and values."""
    for index, values in enumerate(sets):
        columns = [values.tolist()] if values.ndim == 1 else values.T.tolist()
        yield from zip(count(index * len(values)), repeat(index), count(), *columns)
