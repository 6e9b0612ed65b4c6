"""A file of populations as rows: long or wide, the UN's or the Global Burden of Disease's."""

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dismod_py.common.arrays import Bools, Floats, Ints
from dismod_py.common.errors import InputError
from dismod_py.files import gbd
from dismod_py.importing import population_ages
from dismod_py.importing.place_files import UN_PLACES, KnownPlaces, PlaceFile, year_of_heading
from dismod_py.importing.places import Route
from dismod_py.importing.vocabulary import (
    IN_MULTIPLES,
    MULTIPLES,
    ROLES,
    SEX_OF,
    is_missing,
    plain,
    sex_named_in,
)
from dismod_py.inputs.population import SEX_WORDS

_COUNTS = (
    *("population", "pop", "people", "persons", "poptotal", "totalpopulation", "inhabitants"),
    *("populationcount", "count", "number", "val", "value", "estimate", "n", "personyears"),
    "total",
)
_USUAL_VARIANTS = ("medium", "mediumvariant", "estimates", "median")
_FIRST_AGGREGATE = 900  # of the UN's codes
_MOST_THOUSANDS = 2e7  # more than the world has
_UN_REGIONS = re.compile(
    r"(?i)((north|south|east|west)ern |south-eastern |middle |central )?(africa|asia|europe)|"
    r"(northern|central|south) america|.* (countries|regions?)\b.*|(mela|poly)nesia|"
    r"australia/new zealand|.* and (\S+ern (asia|america))|oceania.*"
)
_UNITS = {
    1e5: r"100[, ]?000s?\b",
    1e3: r"thousand|['(_ x\u00d7]1?[, ]?000s?\b|\(k\)",
    1e6: r"million",
}


@dataclass(frozen=True)
class PopulationRows:
    """Groups may overlap, and both sexes may stand beside each. An open group ends at infinity."""

    routes: list[Route]
    sex: Floats
    age_lower: Floats
    age_upper: Floats
    year: Floats  # NaN: every year
    people: Floats
    origins: list[str] | None = None  # the file and line of each row

    def take(self, chosen: Bools | Ints) -> "PopulationRows":
        rows = np.arange(len(self.routes))[chosen]
        arrays = {
            k: cells[rows] for k, cells in vars(self).items() if isinstance(cells, np.ndarray)
        }
        routes = [self.routes[row] for row in rows.tolist()]
        origins = self.origins and [self.origins[row] for row in rows.tolist()]
        return PopulationRows(routes=routes, origins=origins, **arrays)

    def origin(self, row: int) -> str:
        return self.origins[row] if self.origins else "The population that the data imply"


def joined(parts: Sequence[PopulationRows]) -> PopulationRows:
    names = [field.name for field in dataclasses.fields(PopulationRows)][1:-1]
    return PopulationRows(
        routes=[route for part in parts for route in part.routes],
        origins=[origin for part in parts for origin in part.origins or ()],
        **{name: np.concatenate([getattr(part, name) for part in parts]) for name in names},
    )


def _sex_of_heading(heading: str) -> float | None:
    """As in Male, PopFemale or population_men."""
    word = re.sub(r"^(population|pop)|(population|pop)$", "", heading)
    return SEX_OF.get(word) or None


def _sex_in(text: str) -> float:
    """The one sex that a file's name or title speaks of; or else both."""
    if letter := re.match(r"(?i)pop_?([fm])(?![a-z])|(?-i:pop([FM]))", text):
        text += " male" if (letter[1] or letter[2]).casefold() == "m" else " female"
    return sex_named_in(text)


def _sex_and_year_of(heading: str) -> dict[str, float]:
    """As in male_2010, or `2010 Women`."""
    year = re.search(r"(?<![0-9])(19|20)[0-9]{2}(?![0-9])", heading)
    sex = year and _sex_of_heading(plain(heading.replace(year[0], "")))
    return {"sex": sex, "year": float(year[0])} if year and sex else {}


def other_sex_beside(source: Any) -> Path | None:
    """The UN's popM.txt for its popF.txt, and the reverse."""
    if not isinstance(source, Path) or not (name := re.fullmatch(r"pop([FM])(.*)", source.name)):
        return None
    other = source.with_name(f"pop{'M' if name[1] == 'F' else 'F'}{name[2]}")
    return other if other.is_file() else None


def _levels_of_data(gbd_ids: dict[Route, int], known: KnownPlaces) -> set[bool]:
    """True if the data are of countries, and False if of parts of them."""
    return {
        gbd.is_country(code)
        for name, code in gbd_ids.items()
        if known.has_name(name[-1]) and not gbd.is_region(name[-1]) and code != 1
    }


class _PopulationFile:
    def __init__(
        self, source: Any, levels: Sequence[str], notes: list[str], table: str | None = None
    ) -> None:
        ages = (
            *population_ages.AGE_HEADINGS,
            *population_ages.START_HEADINGS,
            *population_ages.END_HEADINGS,
        )
        usual = (*_COUNTS, *ages, "popmale", "popfemale")
        self.file = file = PlaceFile(source, usual, levels, table)
        self.notes = notes
        headings = set(file.headings)
        by_year = any(map(year_of_heading, file.sheet.header))
        self.in_thousands = bool(
            (headings & {"popmale", "popfemale", "poptotal"} and headings & {"locid", "agegrp"})
            or (
                {"countrycode", "name", "age"} <= headings
                and (by_year or headings & {"popm", "popf"})
            )
            or headings.intersection(UN_PLACES)
            or {"countryorarea", "variant", "value"} <= headings
        )
        self.of_un = self.in_thousands or {"locationid", "variantid", "timeid"} <= headings
        self.of_gbd = "val" in headings and bool(headings & {"upper", "locationid", "metricname"})
        self.of_gbd |= file.has_gbd_ids
        self._keep_counts()

    def _keep_counts(self) -> None:
        """Of the UN's variants the usual one, and of GBD's measures the number of people."""
        file = self.file
        choices = [
            (("variant",), _USUAL_VARIANTS, None),
            (ROLES["metric"], ("number",), "A population is a Number of people."),
            (("measure", "measurename"), ("population",), "Give a file of populations."),
        ]
        for headings, wanted, remedy in choices:
            if (column := file.find(*headings)) is None:
                continue
            if set(wanted).intersection(map(plain, file.distinct(column))):
                file.keep_only(column, lambda text, wanted=wanted: plain(text) in wanted)  # type: ignore[misc]
            elif remedy and self.of_gbd:
                file.reject(file.rows()[0], column, remedy)
        if (kind := file.find("type")) is not None:
            file.keep_only(kind, lambda text: plain(text) != "labelseparator")

    def _gbd_ids(self, names: list[Route]) -> dict[Route, int]:
        if not self.file.has_gbd_ids:
            return {}
        cells = self.file.sheet.cells(self.file.sheet.place("location_id"))
        ids = {name: text.removesuffix(".0") for name, text in zip(names, cells, strict=True)}
        return {name: int(text) for name, text in ids.items() if name and text.isdecimal()}

    def _as_the_data_name_them(self, names: list[Route], known: KnownPlaces) -> list[Route]:
        """The data may have only GBD's ids, or only one of two places that share a name."""
        all_ids = self._gbd_ids(names)
        ids = {name: code for name, code in all_ids.items() if not known.has_name(name[-1])}
        renamed = {n: str(code) for n, code in ids.items() if known.has_name(str(code))}
        levels = _levels_of_data(all_ids, known) or {True}
        namesakes: dict[str, list[Route]] = {}
        for name, code in ids.items():
            bare = name[-1].removesuffix(f" ({code})")
            if known.has_name(bare) and (gbd.is_country(code) in levels or gbd.is_region(bare)):
                namesakes.setdefault(bare, []).append(name)
        for bare, (name, *others) in namesakes.items():
            if not others or gbd.is_region(bare):
                renamed[name] = bare
                self.notes.append(f"In {self.file.name}, {name[-1]!r} is taken for {bare!r}.")
        return [(*name[:-1], renamed[name]) if name in renamed else name for name in names]

    def _aggregates(
        self, names: list[Route], known: KnownPlaces
    ) -> tuple[Bools, dict[Route, list[Route]]]:
        """Which rows are of places that overlap the others, and each place's regions, upwards."""
        file = self.file
        if self.of_gbd:
            regions = {name for name in set(names) if name and gbd.is_region(name[-1])}
            ids = self._gbd_ids(names)
            if levels := _levels_of_data(ids, known):
                regions |= {n for n, code in ids.items() if gbd.is_country(code) != max(levels)}
            return np.array([name in regions for name in names]), {}
        if not self.of_un:
            return np.zeros(len(names), bool), {}
        if (code := file.find("locid", "countrycode", "locationcode", "locationid")) is None:
            regions = {
                name
                for name in set(names)
                if name and (_UN_REGIONS.fullmatch(name[-1]) or gbd.is_region(name[-1]))
            }
            return np.array([name in regions for name in names]), {}
        codes = [text.removesuffix(".0") for text in file.sheet.cells(code)]
        is_region = [text.isdecimal() and int(text) >= _FIRST_AGGREGATE for text in codes]
        above: dict[Route, list[Route]] = {}
        if (parent := file.find("parentid", "parentcode")) is not None:
            name_of = dict(zip(codes, names, strict=True))
            parent_of = dict(zip(codes, file.sheet.cells(parent), strict=True))
            for place, name in name_of.items():
                chain = above[name] = []
                while (place := parent_of[place].removesuffix(".0")) in name_of and len(chain) < 10:
                    chain.append(name_of[place])
        return np.array(is_region), above

    def routes(self, known: KnownPlaces, only: Route | None, adding: bool) -> list[Route]:
        """Each row's place. Places join `known` if they are `adding`; others' rows are dropped.

        `only` is the one place that the data are of, if they are of one.
        """
        file = self.file
        if not (columns := file.place_columns(known)):
            if only is None:
                remedy = "The data are of several. Add a column location, or those of --nodes."
                file.lacks("the places", remedy)
            return [only] * len(file.sheet)
        names = file.place_names(columns)
        if self.of_un and len(columns) > 1 and file.headings[columns[0]].startswith("iso"):
            # A country's code and its name are one level, and the data may use either.
            named = any(known.has_name(name[-1]) for name in set(names) if len(name) > 1)
            names = [n[-1:] if n and named and not known.has_name(n[0]) else n[:1] for n in names]
        if self.of_un or self.of_gbd:  # files that nobody should have to edit
            names = self._as_the_data_name_them(names, known)
            renamed = known.other_names({name[-1] for name in names if name})
            names = [tuple(renamed.get(part, part) for part in name) for name in names]
            self.notes += [f"In {file.name}, {a!r} is taken for {b!r}." for a, b in renamed.items()]
        is_region, above = self._aggregates(names, known)
        first_rows = {names[row]: row for row in reversed(file.rows())}
        routes = {n: file.route_of(row, columns[-1], n, known) for n, row in first_rows.items()}
        new = [n for n in reversed(first_rows) if routes[n] is None]
        self.strangers = {n[-1]: first_rows[n] for n in new}
        if len(known.routes) == 1 and len(routes) == 1 and known.root.casefold() == "all":
            (name,) = routes
            known.root, routes = name[-1], {name: ()}
        elif adding and not ((self.of_un or self.of_gbd) and only):
            for name in (name for name in new if not is_region[first_rows[name]]):
                region = next(filter(None, map(routes.get, above.get(name, ()))), ())
                routes[name] = (*region, name[-1]) if region else known.joining(name)
                known.add(routes[name] or ())
        file.kept &= np.array([routes.get(name) is not None for name in names])
        return [routes.get(name) or () for name in names]

    def _unit(self, columns: Sequence[int], largest: float) -> float:
        file = self.file
        headings = " ".join(file.sheet.header[k] for k in columns)
        of_un = f"{Path(file.name).name} {file.sheet.title}" if self.of_un else ""
        if re.search(r"(?i)%|percent", f"{headings} {of_un}"):
            raise InputError(f"{file.name} has percentages. Give a file of numbers of people.")
        units = file.distinct(k) if (k := file.find(*ROLES["unit"])) is not None else []
        if len(units) > 1 and any(map(MULTIPLES.search, units)):
            raise InputError(f"{file.name} has the units {units[0]!r} and {units[1]!r}. Use one.")
        notes = filter(IN_MULTIPLES.search, file.footnotes)
        said = " ".join([headings, *units, file.sheet.title, *notes])
        for unit, pattern in _UNITS.items():
            if re.search(pattern, said, re.IGNORECASE):
                return unit
        return 1e3 if self.in_thousands and largest < _MOST_THOUSANDS else 1.0

    def _people(self, column: int, may_lack: bool) -> Floats:
        def parse(row: int, text: str) -> float:
            if is_missing(text) and may_lack:
                return np.nan
            if is_missing(text) or (count := self.file.number(row, column, text, count=True)) < 0:
                self.file.reject(row, column, "Give a number of people, of at least 0.")
            if text.endswith("%"):
                self.file.reject(row, column, "Give a number of people, not a percentage.")
            return count

        return np.array(self.file.parsed(column, parse, np.nan))

    def _count_columns(self, has_ages: bool) -> dict[int, dict[str, float]]:
        """The columns that hold people, each with what its heading says of them."""
        file, header = self.file, self.file.sheet.header
        free = [k for k in range(len(header)) if k not in file.taken]
        if not has_ages:
            spans = {
                k: population_ages.span_of(header[k]) for k in free if re.search(r"\d", header[k])
            }
            spans = {k: span for k, span in spans.items() if span and span[0] < 150}
            if len(spans) < 2:
                file.lacks("the ages", "Add a column age, with groups such as 0-4 and 80+.")
            lower, upper = population_ages.intervals_of(list(filter(None, spans.values())))
            pairs = zip(spans, lower, upper, strict=True)
            return {k: {"age_lower": start, "age_upper": end} for k, start, end in pairs}
        if years := {k: {"year": y} for k in free if (y := year_of_heading(header[k]))}:
            return years
        if both := {k: said for k in free if (said := _sex_and_year_of(header[k]))}:
            return both
        if sexes := {k: {"sex": s} for k in free if (s := _sex_of_heading(file.headings[k]))}:
            return sexes
        worded = [
            key for key in file.headings if re.match(r"pop(ulation)?(in|thous|mill|1000)", key)
        ]
        if (column := file.find(*_COUNTS, *worded)) is None:
            file.lacks("the number of people", "Call it population.")
        return {column: {}}

    def rows(self, known: KnownPlaces, only: Route | None, adding: bool) -> PopulationRows | None:
        file, self.strangers = self.file, dict[str, int]()
        sexes, years = file.sexes(), file.years()
        ages = population_ages.read_age_groups(file)
        columns = self._count_columns(ages is not None)
        file.taken.update(columns)
        routes = self.routes(known, only, adding)
        if not file.kept.any():
            return None
        if sexes is None:
            name = "" if file.name == "The data frame" else Path(file.name).stem
            sex = _sex_in(file.sheet.name) or _sex_in(name) or _sex_in(file.sheet.title)
            sexes = np.full(len(routes), sex)
            if sex and not any("sex" in said for said in columns.values()):
                of = f"the sheet {file.sheet.name} of " if _sex_in(file.sheet.name) else ""
                self.notes.append(f"By its name or title, {of}{file.name} counts {SEX_WORDS[sex]}.")
        lower, upper = ages or np.zeros((2, len(routes)))
        origins = [f"{file.name}, line {file.sheet.line(row)}" for row in range(len(routes))]
        shared = PopulationRows(routes, sexes, lower, upper, years, years, origins)
        parts = []
        for column, said in columns.items():
            # The UN has 80+ for some years, and finer groups for the others.
            people = self._people(column, "year" in said or (self.of_un and "age_lower" in said))
            stated = {key: np.full(len(routes), value) for key, value in said.items()}
            part = dataclasses.replace(shared, people=people, **stated)  # type: ignore[arg-type]
            parts.append(part.take(file.kept & ~np.isnan(people)))
        rows = joined(parts)
        unit = self._unit(list(columns), rows.people.max(initial=0.0))
        layout = "the UN's layout" if self.of_un else "GBD's layout" if self.of_gbd else ""
        words = {1e3: "thousands", 1e5: "hundreds of thousands", 1e6: "millions"}
        counted = f"counts in {words[unit]}" if unit in words else ""
        if layout or counted:
            self.notes.append(f"{file.name} has {', with '.join(filter(None, (layout, counted)))}.")
        return dataclasses.replace(rows, people=rows.people * unit)


def read_population_file(
    source: Any,
    known: KnownPlaces,
    levels: Sequence[str],
    only: Route | None,
    adding: bool,
    notes: list[str],
) -> tuple[PopulationRows | None, dict[str, str]]:
    """The rows; and the file and line of each place that `known` did not have."""
    reader = _PopulationFile(source, levels, notes)
    file = reader.file
    others = (_PopulationFile(source, levels, notes, table) for table in file.other_tables)
    parts = [rows for each in (reader, *others) if (rows := each.rows(known, only, adding))]
    lines = {name: file.sheet.line(row) for name, row in reader.strangers.items()}
    return joined(parts) if parts else None, {
        name: f"{file.name}, line {line}" for name, line in lines.items()
    }
