"""dismod_at's Python functions and programs, under its names and with its conventions.

Clients expect an AssertionError where dismodpy's own calls raise a DismodError.
"""


def require(condition: object, message: str) -> None:
    """An assertion that `python -O` does not remove."""
    if not condition:
        raise AssertionError(message)


def require_types(**arguments: tuple[object, type]) -> None:
    for name, (value, kind) in arguments.items():
        require(isinstance(value, kind), f"{name} is {value!r}. Give a {kind.__name__}.")
