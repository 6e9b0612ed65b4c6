"""What an import finds on its way: problems with the flags that mend them, warnings and notes."""

import dataclasses
import shlex
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dismod_py.common.errors import DismodError, InputError, UsageError, choose_from
from dismod_py.files.read_csv import MAX_BYTES, key_of
from dismod_py.importing.request import Request
from dismod_py.importing.vocabulary import sex_named_in

MAX_ROWS = 2_000_000
_MOST_PROBLEMS = 20
_LINES_NAMED = 4
_LIKELY_DATA = 3  # known headings in one row
_FLAG_OF = {"columns": "--column", "measures": "--measure"}


@dataclass(frozen=True)
class Mend:
    """A flag that would get past a problem. `field` is one of `Request`'s, and `key` of its map."""

    field: str
    value: Any = True
    key: str | None = None

    def applied(self, request: Request) -> Request:
        value = self.value
        if self.key is not None:
            kept = {k: v for k, v in getattr(request, self.field).items() if k != self.key}
            value = kept | {self.key: [value] if self.field == "where" else value}
        return dataclasses.replace(request, **{self.field: value})

    def words(self) -> list[str]:
        flag = _FLAG_OF.get(self.field, "--" + self.field.replace("_", "-"))
        if self.value is True:
            return [flag]
        value = f"{self.value:.15g}" if isinstance(self.value, float) else self.value
        return [flag, f"{self.key}={value}" if self.key else value]

    def __str__(self) -> str:
        return shlex.join(self.words())


class MendableError(UsageError):
    """Ends one reading of the files. The next is made with the mends."""

    def __init__(self, message: str, *mends: Mend) -> None:
        super().__init__(message)
        self.mends = mends


class SeveralTablesError(MendableError):
    def __init__(self, path: Path, titles: Sequence[str], best: str) -> None:
        listed = ", ".join(map(repr, titles))
        message = f"{path} has data in the sheets {listed}. Choose one with --sheet."
        super().__init__(message, Mend("sheet", best))
        self.titles = titles


@dataclass(frozen=True)
class Problem:
    error: DismodError
    mends: Sequence[Mend] = ()


@dataclass
class Findings:
    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    hints: list[Problem] = field(default_factory=list)  # warnings, unless there are problems too
    summary: list[str] = field(default_factory=list)  # the few things that matter
    notes: list[str] = field(default_factory=list)
    headers: list[str] = field(default_factory=list)  # to show if a column is not found

    def refuse(self, error: DismodError | str, *mends: Mend) -> None:
        self.problems.append(Problem(InputError(error) if isinstance(error, str) else error, mends))

    @contextmanager
    def collecting(self, *mends: Mend) -> Iterator[None]:
        """An error ends the block, but not the search for others."""
        try:
            yield
        except MendableError as error:
            self.refuse(UsageError(*error.faults), *error.mends)
        except (InputError, UsageError) as error:
            self.refuse(error, *mends)


def refusal(
    problems: Sequence[Problem],
    hints: Sequence[Problem],
    remarks: Sequence[str],
    command: Sequence[str],
) -> DismodError:
    """One error of all the problems. It ends with the `command` and the flags that mend them."""
    faults = list(dict.fromkeys(fault for problem in problems for fault in problem.error.faults))
    *named, last = faults[:_MOST_PROBLEMS]
    lines = [last.message]
    if len(faults) > _MOST_PROBLEMS:
        lines.append(f"There are {len(faults) - _MOST_PROBLEMS} more problems.")
    lines += dict.fromkeys([*remarks, *(f"Also: {hint.error}" for hint in hints)])
    if mends := dict.fromkeys(mend for problem in (*problems, *hints) for mend in problem.mends):
        mended = all(problem.mends for problem in problems)
        lines.append(
            f"{'This' if mended else 'Once the rest is corrected, this'} command would work. Its "
            f"last flags are guesses, so check them first:\n  {shlex.join(command)} "
            + " ".join(map(str, mends))
        )
    return type(problems[0].error)(*named, dataclasses.replace(last, message="\n".join(lines)))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def some_lines(lines: Sequence[int]) -> str:
    named = ", ".join(map(str, lines[:_LINES_NAMED]))
    if len(lines) > _LINES_NAMED:
        return f"lines {named} and {len(lines) - _LINES_NAMED:,} more"
    return f"lines {named}" if len(lines) > 1 else f"line {named}"


def _refuse_size(path: Path, limit: str) -> None:
    raise InputError(
        f"{path} has more than {limit}, which is the limit of `import`. "
        "Import a part of it, or write the data table with SQL or pandas."
    )


def check_bytes(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        _refuse_size(path, f"{MAX_BYTES // 10**6} MB of content")


def check_rows(path: Path, rows: int) -> None:
    if rows > MAX_ROWS:
        _refuse_size(path, f"{MAX_ROWS:,} rows")


def chosen_table(
    path: Path, titles: Collection[str], name: str | None, score: Callable[[str], float]
) -> str:
    """The sheet that --sheet names, or the only one that looks like data."""
    if name is not None:
        if named := [title for title in titles if key_of(title) == key_of(name)]:
            return named[0]
        raise UsageError(f"{path} has no sheet {name!r}. {choose_from(name, titles)}")
    if len(titles) == 1:
        return next(iter(titles))
    scores = {title: score(title) for title in titles}
    best = max(scores, key=lambda title: scores[title])
    likely = [title for title in titles if scores[title] >= _LIKELY_DATA]
    if len(by_sex := list(filter(sex_named_in, titles))) > 1 and best in by_sex:
        likely = [title for title in titles if scores[title] == scores[best] or title in likely]
    if len(likely) > 1:
        raise SeveralTablesError(path, likely, best)
    return best
