"""A database's results as one object, for notebooks."""

import html
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dismod_py.api import reports
from dismod_py.api.caller import Caller
from dismod_py.api.reports import Numbers, Source
from dismod_py.command_table.entry import NUMBER, NUMBERS
from dismod_py.storage.location import DatabaseLike, database_file
from dismod_py.workspace.session import Session

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from dismod_py.estimates.interface import Estimates


@contextmanager
def _opened(file: str, source: Source) -> Iterator["Estimates"]:
    from dismod_py.estimates.choice import read_estimates

    caller = Caller(progress=False)
    with Session.read_only(file, caller) as session:
        with session.reading():
            estimates = read_estimates(session, source)
        yield estimates
    for warning in caller.warnings:
        warnings.warn(warning, stacklevel=4)


def _listed(names: str | Sequence[str] | None) -> Sequence[str] | None:
    if names is None:
        return None
    several = isinstance(names, Iterable) and not isinstance(names, str)
    return [str(name) for name in (names if several else [names])]


class Results:
    """The results of `estimate`, `cascade` or `fit`, as `estimates` and `estimate` return them.

    Printing it gives a summary. Each method reads the database again, so it shows what that holds
    at the time.
    """

    def __init__(self, database: DatabaseLike, source: Source = None) -> None:
        self._file = str(Path(database_file(database)).absolute())
        with _opened(self._file, source) as estimates:
            self._source: Any = estimates.source
            self._summary = estimates.summary()

    def __repr__(self) -> str:
        title, *lines = self._summary
        return "\n".join([title, *(f"- {line}" for line in lines)])

    def _repr_html_(self) -> str:
        title, *lines = map(html.escape, self._summary)
        return f"<p><b>{title}</b></p><ul>{''.join(f'<li>{line}</li>' for line in lines)}</ul>"

    def table(self, *, years: Numbers = None, ages: Numbers = None) -> "pd.DataFrame":
        """The rates and prevalence by place, sex, age and year, as `export` gives them.

        Args:
            years: Calendar years.
            ages: The edges of the age groups.

        Returns:
            The frame that `export` returns.
        """
        return reports.export(self._file, years=years, ages=ages, source=self._source)

    def burden(self, **options: Any) -> "pd.DataFrame":
        """Numbers of cases and deaths, and standardised rates, as `burden` gives them.

        Args:
            options: Any keyword of `burden`, such as `years` or `disability_weight`.

        Returns:
            The frame that `burden` returns.
        """
        return reports.burden(self._file, **{"source": self._source, **options})

    def draws(self, *, years: Numbers = None, ages: Numbers = None) -> "pd.DataFrame":
        """A grid of `table`, with the columns draw_0, draw_1, ... in place of their summary.

        Args:
            years: Calendar years; by default, the data's last.
            ages: The edges of the age groups; by default, every five years.

        Returns:
            A row for each measure, place, sex, age group and year.
        """
        import numpy as np
        import pandas as pd

        from dismod_py.report import export, table_files

        blocks: list[tuple[Any, Any]] = []
        edges = None if ages is None else NUMBERS.check("ages", ages)
        with _opened(self._file, self._source) as estimates:
            estimates.warn_of_doubts()
            chosen = NUMBERS.check("years", estimates.last_year if years is None else years)
            export.table_of(estimates, chosen, edges, lambda *block: blocks.append(block))
        names, values = zip(*blocks, strict=True)
        return pd.DataFrame(table_files.with_draws(table_files.joined(names), np.vstack(values)))

    def plot(
        self,
        measures: str | Sequence[str] | None = None,
        *,
        places: str | Sequence[str] | None = None,
        year: float | None = None,
        data: bool = True,
    ) -> "Figure":
        """Curves by age for each sex, with their 95% intervals. Save the figure with `savefig`.

        Args:
            measures: Such as "prevalence" or "excess mortality"; by default, incidence and
                prevalence. Each has a column of panels.
            places: Each has a row of panels; by default, the whole area.
            year: By default, the data's last.
            data: Show the place's own measurements from within five years, adjusted to the
                curves' covariates.

        Returns:
            A matplotlib figure.
        """
        from dismod_py.report import figure

        year = None if year is None else NUMBER.check("year", year)
        with _opened(self._file, self._source) as estimates:
            estimates.warn_of_doubts()
            return figure.plot(estimates, _listed(measures), _listed(places), year, data)


def estimates(database: DatabaseLike, *, source: Source = None) -> Results:
    """The results that a database holds, with tables, draws and plots of them.

    Args:
        database: A file, or a SQLite engine or URL.
        source: "estimate", "cascade" or "fit". By default, the first that has current results.

    Returns:
        A `Results`.

    Example:
        >>> fitted = dismod_py.fit("example.db")
        >>> results = dismod_py.estimates("example.db")
        >>> results.plot("prevalence").savefig("prevalence.pdf")
        >>> results.draws(years=2010, ages=[60, 65]).columns[-1]
        'draw_999'
    """
    return Results(database, source)
