"""One place and year of a GBD download, as counts by cause, measure, sex and age group."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.errors import InputError, UsageError, choose_from
from dismod_py.common.faults import MAX_FAULTS
from dismod_py.files import gbd
from dismod_py.files.read_csv import Sheet, key_of, read_sheet
from dismod_py.life_table.core.input_frames import FaultList

MEASURES = ("incidence", "prevalence", "deaths", "ylds")
ALL_CAUSES = "All causes"
_SEXES = {-0.5: "female", 0.5: "male", 0.0: "both"}


@dataclass(frozen=True)
class Download:
    """Arrays are by (sex, age group). Groups of less than a year are joined into whole years."""

    source: str
    location: str
    year: int
    sexes: list[str]
    edges: Floats  # of the age groups; the last is infinite for an open one
    people: Floats
    counts: dict[str, dict[str, Floats]]
    """By cause and measure, as (value and its two limits, sex, age group); NaN without a row."""

    @property
    def age_labels(self) -> list[str]:
        return [
            f"{first:g}+" if math.isinf(end) else f"{first:g}-{end - 1:g}"
            for first, end in pairwise(self.edges)
        ]

    def rate(self, cause: str, measure: str) -> Floats:
        """For each person. The tool leaves out the ages at which a cause does not occur."""
        counts = self.counts[cause].get(measure, np.zeros((1, *self.people.shape)))
        return np.nan_to_num(counts[0]) / self.people


def _place_and_year(
    sheet: Sheet, source: str, location: str | None, year: float | None
) -> gbd.GbdRows:
    rows = gbd.read_gbd(sheet)
    names = {key_of(name): name for name in dict.fromkeys(rows.location.tolist())}
    if location is None and "" in names and len(names) > 1:
        row = rows.row[np.argmax(rows.location == "")]
        raise InputError(f"{source}, line {sheet.line(row)}: there is no location. Remove the row.")
    if location is None and len(names) > 1:
        hint = choose_from("", names.values())
        raise UsageError(f"{source} has {len(names)} locations. Name one with --location. {hint}")
    if location is not None and key_of(location) not in names:
        hint = choose_from(location, filter(None, names.values()))
        raise UsageError(f"{source} has no location {location!r}. {hint}")
    if location is not None:
        first = np.argmax(rows.location == names[key_of(location)])
        rows = rows.take(rows.place == rows.place[first])
    years = np.unique(rows.year[~np.isnan(rows.year)])
    if not len(years) or (year is not None and year not in years):
        known = ", ".join(f"{one:g}" for one in years) or "none"
        raise UsageError(f"The years of {source} are: {known}. Give one of them with --year.")
    return rows.take(np.isnan(rows.year) | (rows.year == (years[-1] if year is None else year)))


def _check_cells(sheet: Sheet, rows: gbd.GbdRows) -> None:
    """Of the rows that would be used."""
    named, faults = gbd.with_names(sheet), FaultList()
    age = next(
        name for name in ("age_name", "age_group_name", "age", "age_group") if named.has(name)
    )
    unaged = np.flatnonzero(np.isnan(rows.age_lower))
    strange = [k for k in unaged if "standardi" not in named.text(rows.row[k], age).casefold()]
    problems = [
        (np.flatnonzero(~(rows.value >= 0)), ("val",), "Give a number of at least 0."),
        (np.flatnonzero(np.isnan(rows.sex)), ("sex_name", "sex"), "Give Female, Male or Both."),
        (np.flatnonzero(np.isnan(rows.year)), ("year", "year_id", "year_name"), "Give a year."),
        (np.array(strange, np.int64), (age,), "Give an age group, such as 40-44 years."),
    ]
    for wrong, headings, remedy in problems:
        for row in rows.row[wrong[:MAX_FAULTS]].tolist():
            with faults.gathering():
                named.reject(row, next(filter(named.has, headings)), remedy)
    faults.raise_any()


def _edges(population: gbd.GbdRows, source: str) -> Floats:
    """Whole years, at which every sex's groups meet."""
    edges: set[float] | None = None
    for sex in np.unique(population.sex):
        groups = population.take(population.sex == sex)
        order = np.argsort(groups.age_lower)
        firsts, ends = groups.age_lower[order], groups.age_upper[order]
        for end, first in zip(ends[:-1], firsts[1:], strict=True):
            if abs(first - end) > 0.01:
                raise InputError(
                    f"{source} has no age group for {_SEXES[sex]} that starts at {end:g}, or has "
                    "overlapping ones. Download every five-year group, as Number and as Rate."
                )
        whole = {age for age in (*firsts.tolist(), ends[-1]) if math.isinf(age) or age % 1 == 0}
        edges = whole if edges is None else edges & whole
    if edges is None or len(edges) < 3:
        raise InputError(
            f"{source} does not give the population by age, which is Number over Rate. Download "
            "five-year age groups, with both of those metrics."
        )
    return np.array(sorted(edges))


def _counts(sheet: Sheet, rows: gbd.GbdRows, population: gbd.GbdRows) -> tuple[gbd.GbdRows, Floats]:
    """A row for each measure, cause, sex and finest age group; and (limits, row) as counts."""
    groups = zip(population.sex, population.age_lower, population.age_upper, strict=True)
    people = dict(zip(groups, population.value / gbd.RATE_PER, strict=True))
    chosen: dict[object, tuple[int, float]] = {}
    seen: set[object] = set()
    for k in np.argsort(rows.metric == "number", kind="stable").tolist():
        group = rows.sex[k], rows.age_lower[k], rows.age_upper[k]
        key = rows.measure[k], key_of(rows.cause[k]), group
        if (key, rows.metric[k]) in seen:
            remedy = "An earlier row is of the same thing. Download causes, not risks, once each."
            sheet.reject(rows.row[k], "val", remedy)
        seen.add((key, rows.metric[k]))
        if group in people:  # Numbers come last, and so replace Rates, which are rounded more
            chosen[key] = k, 1.0 if rows.metric[k] == "number" else people[group]
        elif rows.value[k] > 0:
            remedy = "The other causes have other age groups. Download the same ones for all."
            sheet.reject(rows.row[k], "val", remedy)
    places, factors = np.array(list(chosen.values())).T
    rows = rows.take(places.astype(np.int64))
    return rows, factors * np.array([rows.value, rows.lower, rows.upper])


def read_download(file: str, location: str | None, year: float | None) -> Download:
    sheet = read_sheet(file, ["val"])
    if not (gbd.is_gbd(sheet) and len(sheet)):
        raise InputError(
            f"{file} is no download of the GBD Results Tool, with rows of measure, location, sex, "
            "age, cause, metric, year and val. Give one, or a folder of CSV files."
        )
    rows = _place_and_year(sheet, file, location, year)
    rows = rows.take(np.isin(rows.measure, MEASURES) & np.isin(rows.metric, ("number", "rate")))
    _check_cells(sheet, rows)
    rows = rows.take(~np.isnan(rows.age_lower) & (rows.age_upper > rows.age_lower))
    population = gbd.implied_population(rows)
    edges, sexes = _edges(population, file), np.unique(population.sex)
    rows, counts = _counts(sheet, rows.take(~rows.total), population)

    def joined(part: gbd.GbdRows, values: Floats) -> Floats:
        group = np.searchsorted(edges, part.age_lower, side="right") - 1
        inside = (group >= 0) & (group < len(edges) - 1)
        places = np.searchsorted(sexes, part.sex)[inside], group[inside]
        sums = np.full((len(sexes), len(edges) - 1, len(values)), math.nan)
        sums[places] = 0.0
        np.add.at(sums, places, values.T[inside])
        return np.moveaxis(sums, -1, 0)

    causes, by_cause = (
        np.where(rows.all_causes, ALL_CAUSES, rows.cause),
        dict[str, dict[str, Floats]](),
    )
    for cause, measure in dict.fromkeys(zip(causes.tolist(), rows.measure.tolist(), strict=True)):
        chosen = (causes == cause) & (rows.measure == measure)
        by_cause.setdefault(cause, {})[measure] = joined(rows.take(chosen), counts[:, chosen])
    return Download(
        source=file,
        location=rows.location[0],
        year=int(rows.year[0]),
        sexes=[_SEXES[sex] for sex in sexes],
        edges=edges,
        people=joined(population, population.value[None])[0],
        counts=by_cause,
    )
