"""What `check` reports, and the wording that its findings share."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from itertools import islice
from statistics import NormalDist
from typing import TypeVar

Item = TypeVar("Item")
_MAX_NAMED = 5
FALSE_ALARMS = 0.002
"""The chance of a finding in a model that is right, for each family of comparisons."""
# fmt: off
KINDS = (
    "stale", "not_converged", "cannot_fit", "impossible_value", "contradiction", "implausible_rate",
    "assumed", "duplicate", "residual_bias", "large_residual", "untrusted_mulstd", "uninformed",
    "on_bound", "coarse_step", "left_out",
)
# fmt: on
"""From the gravest down."""


@dataclass(frozen=True)
class Finding:
    """Something in a valid database that needs a look. Rows with the same fault are one finding."""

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
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def by_importance(findings: Iterable[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda finding: KINDS.index(finding.kind))


def threshold(comparisons: int) -> float:
    """The size that none of so many standard normal numbers is likely to reach."""
    return -NormalDist().inv_cdf(FALSE_ALARMS / 2.0 / max(comparisons, 1))
