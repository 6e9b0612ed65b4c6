"""What a sheet's layout says about it. This is the plain one; those that are known refine it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from dismod_py.files.gbd import GbdRows
from dismod_py.files.read_csv import Sheet
from dismod_py.files.text_column import TextColumn
from dismod_py.importing.columns import SheetColumns
from dismod_py.importing.vocabulary import measure_of


@dataclass(frozen=True)
class MeasureColumns:
    """The columns, by role, that hold one measure; or any measure, if that is empty."""

    measure: str = ""
    roles: Mapping[str, int] = field(default_factory=dict)


class Layout:
    """A row for each measurement. The flags overrule whatever a layout says."""

    description = ""
    per: float | None = None
    age_end: str | None = None
    nodes: Sequence[str] = ()
    study: str | None = None  # of all rows
    has_yearly_risks = False
    keeps_all_causes = False  # beside the cause that --where picks

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.parts: Sequence[MeasureColumns] = [MeasureColumns()]

    @property
    def has_several_measures(self) -> bool:
        """In one row."""
        return len(self.parts) > 1

    def measure_of(self, word: str) -> str | None:
        return measure_of(word)

    def leave_out_totals(self, columns: SheetColumns) -> None:
        """Of the rows that are still kept."""

    def covariates(self, columns: SheetColumns, measures: TextColumn) -> list[str]:
        """As --covariates would name them."""
        return []

    def population(self) -> GbdRows | None:
        return None
