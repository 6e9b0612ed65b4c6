"""dismod_py under the name of dismod_at."""

from dismod_py import __all__ as __all__
from dismod_py import __dir__ as __dir__


def __getattr__(name: str) -> object:
    import dismod_py

    return getattr(dismod_py, name)
