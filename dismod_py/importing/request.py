"""What `import` is asked for, and what it answers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Request:
    """The flags. In `per`, the key "" stands for every measure that is no ratio."""

    nodes: Sequence[str] = ()
    covariates: Sequence[str] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    measures: Mapping[str, str] = field(default_factory=dict)  # "": that of all rows
    per: Mapping[str, float] = field(default_factory=dict)
    percent: bool = False
    age_end: str | None = None
    year: float | None = None
    sheet: str | None = None
    overwrite: bool = False
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)
    relative_error: float | None = None
    drop_duplicates: bool = False
    study: str | None = None
    population: Any = None  # a path or a frame, or a list of them
    place_covariates: Any = None  # the same
    assume: Any = ()  # texts as the flag has them, a mapping or a frame


@dataclass(frozen=True, kw_only=True)
class ImportResult:
    """What `import` understood. As text, it is what the command prints."""

    rows: int
    """The number of rows in the new data table."""
    left_out: Mapping[int, str]
    """The reason for each row that is not, by its line in the file or its position in the frame.

    The lines of several files are counted on, as if they were one. The table `import_left_out`
    has each file's own.
    """
    notes: tuple[str, ...]
    """What was imported, and how the columns, ages, years and units were taken."""
    summary: tuple[str, ...] = ()
    """The notes that matter most, and the rows that were left out, summed up by reason."""

    def __str__(self) -> str:
        lines = [f"import: {self.rows} rows imported, {len(self.left_out)} left out"]
        lines += [f"- {note}" for note in self.summary]
        if details := [f"- {note}" for note in self.notes if note not in self.summary]:
            lines += ["How it was read:", *details]
        return "\n".join(lines)
