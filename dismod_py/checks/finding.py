"""What `check` reports, and the wording that its findings share."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from itertools import islice
from typing import TypeVar

Item = TypeVar("Item")
_MAX_NAMED = 5


@dataclass(frozen=True)
class Finding:
    """Something in a valid database that needs a look. Like rows share one finding."""

    kind: str
    """Such as "duplicate" or "on_bound". docs/how-to/checking.md lists them."""
    message: str
    """What was found. It names the first few rows."""
    remedy: str
    table: str
    rows: tuple[int, ...] = ()
    """The ids in `table` of all the rows concerned."""

    def __str__(self) -> str:
        return f"{self.kind}: {self.message}\n  What to do: {self.remedy}"


def about(kind: str, table: str, ids: Iterable[int], message: str, remedy: str) -> Finding:
    """The ids may be numpy's integers."""
    return Finding(kind, message, remedy, table, tuple(map(int, ids)))


def first_few(items: Collection[Item], word: Callable[[Item], str] = str, gap: str = ", ") -> str:
    more = f" and {len(items) - _MAX_NAMED} more" if len(items) > _MAX_NAMED else ""
    return gap.join(map(word, islice(items, _MAX_NAMED))) + more


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
