"""Lists in messages."""

from collections.abc import Sequence

MAX_NAMED = 8


def some_of(names: Sequence[str], total: int) -> str:
    """The first few names, and how many more of the `total` there are."""
    listed = ", ".join(names[:MAX_NAMED])
    return f"{listed} and {total - MAX_NAMED} more" if total > MAX_NAMED else listed
