"""What an entry of the table holds: a command, its arguments and flags, and how it is run."""

import numbers
import operator
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass
from enum import Enum
from typing import Any

from dismod_py.common.errors import UsageError
from dismod_py.common.numbers import require_number, whole_number
from dismod_py.workspace.session import Call, Session


def _as_given(name: str, value: Any) -> Any:
    return value


def _one_word(value: Any) -> list[str]:
    if isinstance(value, os.PathLike):
        return [os.fspath(value)]
    return [f"<{type(value).__name__}>" if hasattr(value, "columns") else str(value)]


@dataclass(frozen=True)
class Kind:
    """A type of value, and how it passes between words and Python."""

    read: Callable[[str, Sequence[str]], Any]
    """From what to call it in an error, and its words. A flag has a word for each time given."""
    check: Callable[[str, Any], Any] = _as_given
    """From a Python argument's name and value."""
    write: Callable[[Any], Sequence[str]] = _one_word
    """The words that the log shows for a Python value."""


def checked_count(name: str, value: Any, least: int = 0) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise UsageError(f"{name} is {value!r}. Give a whole number of at least {least}.")
    return operator.index(value)


def _checked_number(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real):
        raise UsageError(f"{name} is {value!r}. Give a number.")
    return float(value)


def _checked_file(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise UsageError(f"{name} is {value!r}. Give the path of a file.")
    return os.fspath(value)


def _read_names(what: str, words: Sequence[str]) -> list[str]:
    return [name.strip() for word in words for name in word.split(",") if name.strip()]


def _checked_names(name: str, value: Any) -> list[str]:
    items = value.split(",") if isinstance(value, str) else value
    return [str(item).strip() for item in items if item != ""]


def _read_numbers(what: str, words: Sequence[str]) -> list[float]:
    if not (items := _read_names(what, words)):
        raise UsageError(f"The {what} is empty. Give numbers with commas between them.")
    return [require_number(what, item) for item in items]


def _checked_numbers(name: str, value: Any) -> list[float]:
    if isinstance(value, str):
        return _read_numbers(f"value of {name}", [value])
    items = list(value) if hasattr(value, "__iter__") else [value]
    if not items:
        raise UsageError(f"{name} is empty. Give at least one number, or leave it out.")
    return [_checked_number(name, item) for item in items]


def _with_commas(items: Sequence[Any]) -> list[str]:
    return [",".join(map(str, items))] if len(items) else []


def count_from(least: int) -> Kind:
    return Kind(
        lambda what, words: whole_number(what, words[-1]),
        lambda name, value: checked_count(name, value, least),
    )


TEXT = Kind(lambda _, words: words[-1], lambda _, value: str(value))
FILE = Kind(TEXT.read, _checked_file)
FILE_OR_FRAME = Kind(TEXT.read)
NUMBER = Kind(lambda what, words: require_number(what, words[-1]), _checked_number)
COUNT = count_from(0)
NAMES = Kind(_read_names, _checked_names, _with_commas)
NUMBERS = Kind(_read_numbers, _checked_numbers, _with_commas)
WORDS = Kind(lambda _, words: list(words), write=list)
SWITCH = Kind(lambda _, words: True, lambda _, value: bool(value), lambda _: [])


@dataclass(frozen=True)
class Argument:
    """Words that are known by their position.

    `usage` has one word for each that the argument takes, or ends in "..." for any number. A word
    in lower case, without "|", must be typed as it stands.
    """

    usage: str
    keyword: str
    meaning: str
    kind: Kind = TEXT
    _: KW_ONLY
    optional: bool = False
    default: Any = None
    otherwise: str = ""
    """What happens without it, where `default` does not say."""
    free_text: bool = False
    """Whether even a word such as --quiet is taken as this argument."""

    @property
    def repeats(self) -> bool:
        return self.usage.endswith(" ...")

    @property
    def slots(self) -> list[str]:
        return self.usage.removesuffix(" ...").split()

    @property
    def literals(self) -> dict[int, str]:
        return {k: slot for k, slot in enumerate(self.slots) if slot.islower() and "|" not in slot}

    @property
    def synopsis(self) -> str:
        return f"[{self.usage}]" if self.optional else self.usage


@dataclass(frozen=True)
class Flag:
    """`usage` is the flag and a name for its value, as in "--draws N"; a switch has no value."""

    usage: str
    meaning: str
    kind: Kind = TEXT
    _: KW_ONLY
    default: Any = None
    otherwise: str = ""
    python_name: str = ""
    """The keyword, where that is not the flag's own name with underscores."""

    @property
    def name(self) -> str:
        return self.usage.split()[0]

    @property
    def keyword(self) -> str:
        return self.python_name or self.name[2:].replace("-", "_")

    @property
    def is_switch(self) -> bool:
        return self.usage == self.name


def switch(name: str, meaning: str) -> Flag:
    return Flag(name, meaning, SWITCH, default=False)


class Group(Enum):
    """The headings of --help, in their order."""

    EVERYDAY = "From studies to a published table"
    MODEL = "Fitting a model that you control"
    LIFE_TABLE = "Health gained by an intervention"
    ADVANCED = "Further commands of dismod_at"
    TOOLS = "dismod_at's tools"


class Access(Enum):
    """How a command's database is opened."""

    WRITES = "logged, and written in one transaction"
    CREATES = "the same, and the file is made if it is missing"
    READS = "never changed, and so not logged"
    ITSELF = "by the command, which gets a `Call` in place of a `Session`"


@dataclass(frozen=True, kw_only=True)
class Command:
    name: str
    """One word, or two as in "mslt link"."""
    group: Group
    summary: str
    details: str = ""
    arguments: Sequence[Argument] = ()
    flags: Sequence[Flag] = ()
    example: str
    """The words after the program's name."""
    manual: str = ""
    """The page that says more, from docs/."""
    access: Access = Access.WRITES
    run: Callable[..., Any]
    """Gets the session, and every argument and flag by its keyword."""
    says: Callable[[Any], str] | None = None
    """What the program prints about the result of `run`, once that has been written."""

    @property
    def parameters(self) -> list[Argument | Flag]:
        return [*self.arguments, *self.flags]

    @property
    def synopsis(self) -> str:
        flags = (f"[{flag.usage}]" for flag in self.flags)
        return " ".join([self.name, *(argument.synopsis for argument in self.arguments), *flags])

    @contextmanager
    def _opened(self, call: Call) -> Iterator[Session | Call]:
        if self.access is Access.ITSELF:
            yield call
        elif self.access is Access.READS:
            with Session.read_only(call.database, call.reporter, call.threads) as session:
                yield session
        else:
            with call.session(*call.words, create=self.access is Access.CREATES) as session:
                yield session

    def execute(
        self,
        call: Call,
        read_values: Callable[[], Mapping[str, Any]],
        then: Callable[[Any], Any] = lambda result: result,
    ) -> Any:
        """Both functions run inside the session: a wrong value is logged, and a result is open."""
        with call.reporter.progress(self.name), self._opened(call) as opened:
            defaults = {parameter.keyword: parameter.default for parameter in self.parameters}
            return then(self.run(opened, **(defaults | dict(read_values()))))
