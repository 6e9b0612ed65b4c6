"""Lists in messages."""

from collections.abc import Sequence

MAX_NAMED = 8


def some_of(names: Sequence[str], total: int) -> str:
    """The first few names, and how many more of the `total` there are."""
    return ", ".join(names[:MAX_NAMED]) + f" and {total - MAX_NAMED} more" * (total > MAX_NAMED)
