"""The measurements of all the files as one table, and the account of the rows that are left out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import Bools, Floats, Ints
from dismod_py.common.errors import InputError
from dismod_py.files.text_column import TextColumn, first_rows, group_ids
from dismod_py.importing.covariates import Covariate
from dismod_py.importing.places import RowPlaces, joined_places
from dismod_py.importing.population_file import PopulationRows
from dismod_py.importing.problems import counted, some_lines
from dismod_py.importing.sheet_rows import SheetRows
from dismod_py.importing.vocabulary import MEASURE_WORDS

_REASONS_SHOWN = 10
_MOST_LOST = 0.2  # of the measurements, without a warning


@dataclass(frozen=True)
class Measured:
    """As in `SheetRows`, arrays have every row that was read, and `data` those that are kept."""

    files: TextColumn
    lines: Ints
    kept: Bools
    places: RowPlaces
    sexes: Floats | None
    years: Floats
    data: dict[str, Floats | TextColumn]
    covariates: list[Covariate]
    population: PopulationRows | None  # that the data imply

    @property
    def measures(self) -> TextColumn:
        return _as_text(self.data["integrand_name"])

    def numbers(self, name: str) -> Floats:
        return np.asarray(self.data[name])

    def origin(self, position: int) -> str:
        """The file and the line of a row of `data`."""
        row = int(np.flatnonzero(self.kept)[position])
        return f"{self.files[row]}, line {self.lines[row]}"


def _as_text(cells: Floats | TextColumn) -> TextColumn:
    if isinstance(cells, TextColumn):
        return cells
    return TextColumn.of(["" if np.isnan(number) else f"{number:.15g}" for number in cells])


def _stacked(parts: Sequence[Floats | TextColumn]) -> Floats | TextColumn:
    if len(parts) == 1:
        return parts[0]
    if any(isinstance(part, TextColumn) for part in parts):
        return TextColumn.joined(list(map(_as_text, parts)))
    return np.concatenate(list(map(np.asarray, parts)))


def _implied_population(parts: Sequence[SheetRows], places: RowPlaces) -> PopulationRows | None:
    """Where files disagree on a group, the first holds."""
    offsets = np.cumsum([0, *(len(part.kept) for part in parts)])
    given = [(p.population, k) for p, k in zip(parts, offsets, strict=False) if p.population]
    if not given:
        return None
    place = np.concatenate([places.of_row[rows.row + offset] for rows, offset in given])
    names = ("sex", "age_lower", "age_upper", "year", "value")
    *keys, people = (np.concatenate([getattr(rows, name) for rows, _ in given]) for name in names)
    first = np.sort(first_rows(group_ids(place, *keys)))
    routes = [places.routes[k] for k in place[first].tolist()]
    sex, lower, upper, year = (key[first] for key in keys)
    return PopulationRows(routes, sex, lower, upper, year, people[first])


def joined(parts: Sequence[SheetRows]) -> Measured:
    """A column that a part lacks is empty there."""
    names = dict.fromkeys(name for part in parts for name in part.data)
    names = dict.fromkeys(sorted(names, key=lambda n: n if n[:2] == "c_" else ""))
    blanks = [np.full(part.kept.sum(), np.nan) for part in parts]
    data = {
        name: _stacked([p.data.get(name, blank) for p, blank in zip(parts, blanks, strict=True)])
        for name in names
    }
    by_name = [{covariate.name: covariate for covariate in part.covariates} for part in parts]
    covariates = []
    for name in dict.fromkeys(name for of_part in by_name for name in of_part):
        each = [
            of_part.get(name) or Covariate(name, np.full(len(part.kept), np.nan), ())
            for part, of_part in zip(parts, by_name, strict=True)
        ]
        targets = tuple(dict.fromkeys(target for one in each for target in one.targets))
        covariates.append(Covariate(name, np.concatenate([one.values for one in each]), targets))
    sexes = [np.zeros(len(part.kept)) if part.sexes is None else part.sexes for part in parts]
    places = joined_places([part.places for part in parts])
    return Measured(
        files=TextColumn.joined([part.files for part in parts]),
        lines=np.concatenate([part.lines for part in parts]),
        kept=np.concatenate([part.kept for part in parts]),
        places=places,
        sexes=np.concatenate(sexes) if any(part.sexes is not None for part in parts) else None,
        years=np.concatenate([part.years for part in parts]),
        data=data,
        covariates=covariates,
        population=_implied_population(parts, places),
    )


def note_uncertainty(parts: Sequence[SheetRows]) -> str:
    counts = sum((Counter(part.uncertainty) for part in parts), Counter[str]())
    listed = "; ".join(f"{way} ({counted(count, 'row')})" for way, count in counts.items())
    return f"Uncertainty comes from {listed}."


class LeftOut:
    """Each row that is left out, with its file, its line and its reason."""

    def __init__(self, parts: Sequence[SheetRows]) -> None:
        self._imported = sum(int(part.kept.sum()) for part in parts)
        self._all_files = TextColumn.joined([part.files for part in parts]).respelled(str)
        self._all_lines = np.concatenate([part.lines for part in parts])
        gone = ~np.concatenate([part.kept for part in parts])
        self.files, self.lines = self._all_files.take(gone), self._all_lines[gone]
        reasons, expected = [], []
        for part in parts:
            of = f"{MEASURE_WORDS[part.measure]}: " if part.measure else ""
            codes = part.reason_of_row[~part.kept]
            reasons.append(TextColumn.coded((of + reason.text for reason in part.reasons), codes))
            expected.append(np.array([reason.expected for reason in part.reasons], bool)[codes])
        self.reasons = TextColumn.joined(reasons).respelled(str)
        self._lost = ~np.concatenate(expected)

    def by_line(self) -> dict[int, str]:
        """The lines of a file are counted on from the last of the file before it."""
        ends = np.zeros(len(self._all_files.texts), np.int64)
        np.maximum.at(ends, self._all_files.codes, self._all_lines + (self._all_lines == 0))
        lines = self.lines + (np.cumsum(ends) - ends)[self.files.codes]
        order = np.argsort(lines, kind="stable")
        return dict(zip(lines[order].tolist(), self.reasons.take(order).tolist(), strict=True))

    def summary(self) -> list[str]:
        """By reason: first the rows that were meant as measurements, and the commonest first."""
        groups = group_ids(self.reasons.codes, self.files.codes)
        first, counts = first_rows(groups), np.bincount(groups)
        order = np.lexsort((first, -counts, ~self._lost[first]))
        lines = []
        for group in order[:_REASONS_SHOWN].tolist():
            which = some_lines(self.lines[groups == group].tolist())
            if len(self._all_files.texts) > 1:
                which += f" of {self.files[first[group]]}"
            if counts[group] > 1:
                which = f"{counted(counts[group], 'row')} ({which})"
            lines.append(f"Left out, {which}: {self.reasons[first[group]]}.")
        if others := counts[order[_REASONS_SHOWN:]].sum():
            lines.append(f"Left out for other reasons: {counted(others, 'row')}.")
        return lines

    def warnings(self) -> list[str]:
        lost = int(self._lost.sum())
        if lost <= _MOST_LOST * (lost + self._imported):
            return []
        verb = "is" if lost == 1 else "are"
        commonest = self.reasons.texts[np.bincount(self.reasons.codes[self._lost]).argmax()]
        return [
            f"{lost:,} of the {lost + self._imported:,} measurements {verb} left out, most often "
            f"because {commonest}."
        ]

    def refuse_if_all(self) -> None:
        if not self._imported:
            files = " and ".join(self._all_files.texts.tolist())
            why = self.summary()[:5]
            if any("its metric is" in reason for reason in why):
                why.append("A download needs the metric Rate.")
            raise InputError(" ".join([f"{files} has no row that can be imported.", *why]))
