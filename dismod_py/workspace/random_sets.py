"""What the commands that make many random sets share."""

from collections.abc import Iterator
from itertools import count, repeat
from typing import Any

from dismod_py.common import limits
from dismod_py.common.arrays import Floats
from dismod_py.common.errors import UsageError


def check_count(name: str, number: int, values_each: int = 1) -> None:
    if number < 1:
        raise UsageError(f"{name} is {number}. Give at least 1.")
    most = limits.DRAWN_VALUES.most // max(values_each, 1)
    if number > most and most < limits.DRAWS.most:
        raise UsageError(
            f"{name} is {number}, which at {values_each:,} values each is beyond "
            f"{limits.DRAWN_VALUES}. Give at most {most}."
        )
    if number > limits.DRAWS.most:
        raise UsageError(f"{name} is {number}, which is beyond {limits.DRAWS}. Give fewer.")


def numbered_rows(sets: Floats) -> Iterator[tuple[Any, ...]]:
    """From (set, item) or (set, item, column): rows of id, set, item and values."""
    for index, values in enumerate(sets):
        columns = [values.tolist()] if values.ndim == 1 else values.T.tolist()
        yield from zip(count(index * len(values)), repeat(index), count(), *columns)
