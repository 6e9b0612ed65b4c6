"""Checks of arguments, which fail as dismod_at's do: with an AssertionError."""

from dismod_py.common.errors import UsageError
from dismod_py.storage.location import DatabaseLike, database_file


def require(condition: object, message: str) -> None:
    """An assertion that `python -O` does not remove."""
    if not condition:
        raise AssertionError(message)


def require_types(**arguments: tuple[object, type]) -> None:
    for name, (value, kind) in arguments.items():
        require(isinstance(value, kind), f"{name} is {value!r}. Give a {kind.__name__}.")


def file_of(database: DatabaseLike) -> str:
    try:
        return database_file(database)
    except UsageError as error:
        raise AssertionError(str(error)) from None
