"""What files of populations and of places' covariates share: their places, sexes and years."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NoReturn, TypeVar

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.errors import InputError, choose_from
from dismod_py.common.faults import show
from dismod_py.files import gbd
from dismod_py.files.read_csv import cell_number
from dismod_py.importing.places import Route
from dismod_py.importing.problems import SeveralTablesError
from dismod_py.importing.readers.source import read_source
from dismod_py.importing.vocabulary import (
    ROLES,
    SEX_OF,
    SEX_OF_GBD_ID,
    is_missing,
    plain,
    sex_named_in,
)

Value = TypeVar("Value")

_WHOLE = ("all", "global", "world", "total")
UN_PLACES = ("regionsubregioncountryorarea", "majorarearegioncountryorarea")
_PLACES = (*ROLES["node"], *UN_PLACES, "countryorarea", "countryname", "name")
_YEARS = (*ROLES["year"], "referencedate")
_YEAR = re.compile(r"([12][0-9]{3})(?:[.,]0+|(?P<part>[.,][0-9]+)|-[01][0-9]-[0-3][0-9])?")
# fmt: off
_COUNTRIES = (
    ("United States of America", "United States", "USA", "US"),
    ("United Kingdom", "United Kingdom of Great Britain and Northern Ireland", "UK"),
    ("Republic of Korea", "South Korea", "Korea, Rep."),
    ("Dem. People's Republic of Korea", "Democratic People's Republic of Korea", "North Korea"),
    ("China, Taiwan Province of China", "Taiwan (Province of China)", "Taiwan"),
    ("China, Hong Kong SAR", "Hong Kong"), ("China, Macao SAR", "Macao", "Macau"),
    ("Russian Federation", "Russia"), ("Iran (Islamic Republic of)", "Iran"),
    ("Bolivia (Plurinational State of)", "Bolivia"), ("Syrian Arab Republic", "Syria"),
    ("Venezuela (Bolivarian Republic of)", "Venezuela"), ("Republic of Moldova", "Moldova"),
    ("United Republic of Tanzania", "Tanzania"), ("Lao People's Democratic Republic", "Laos"),
    ("Czechia", "Czech Republic"), ("Turkey", "Turkiye"), ("Eswatini", "Swaziland"),
    ("North Macedonia", "Macedonia"), ("Cabo Verde", "Cape Verde"), ("Gambia", "The Gambia"),
    ("Cote d'Ivoire", "Ivory Coast"), ("Brunei Darussalam", "Brunei"), ("Bahamas", "The Bahamas"),
    ("State of Palestine", "Palestine"), ("Netherlands", "The Netherlands"),
    ("Democratic Republic of the Congo", "DR Congo"), ("Timor-Leste", "East Timor"),
    ("Micronesia (Fed. States of)", "Micronesia (Federated States of)",
     "Federated States of Micronesia"),
    ("United States Virgin Islands", "Virgin Islands, U.S."),
)
# fmt: on
"""Countries that the UN, the Global Burden of Disease study and authors name differently."""


def place_key(name: str) -> str:
    """A name without what people vary: case, spaces, punctuation and accents."""
    whole = re.sub(r"^([0-9]+)[.,]0$", r"\1", name)
    if re.fullmatch(r"[0-9.,_-]+", whole):  # the codes 1.11 and 11.1 differ
        return whole
    letters = unicodedata.normalize("NFKD", whole)
    return plain(re.sub("[\u0300-\u036f]", "", letters)) or name


_COUNTRY_OF = {place_key(name): place_key(names[0]) for names in _COUNTRIES for name in names}


def _likeness(name: str) -> tuple[str, ...]:
    """What the usual names of one place share. The districts 1-11 and 11-1 do not."""
    spelled_out = re.sub(r"(?i)\bst\b", "saint", re.sub(r"(?i)^the ", "", name.replace("&", "and")))
    key = _COUNTRY_OF.get(place_key(name)) or place_key(spelled_out)
    return key, *re.findall(r"[0-9]+", name)


class KnownPlaces:
    """The places of a tree, as the routes down to them. A file may add to them."""

    def __init__(self, root: str, routes: Iterable[Route]) -> None:
        self.root = root
        self.routes: dict[Route, None] = {(): None}
        self._by_name: dict[str, list[Route]] = {}
        for route in dict.fromkeys(routes):
            self.add(route)

    def add(self, route: Route) -> None:
        if route not in self.routes:
            self.add(route[:-1])
            self.routes[route] = None
            names = [route[-1]]
            if len(route) > 1:  # as a name that two places share is written in the node table
                names += [f"{route[-1]} ({route[-2]})", route[-1].removesuffix(f" ({route[-2]})")]
            for key in set(map(place_key, names)):
                self._by_name.setdefault(key, []).append(route)

    def name(self, route: Route) -> str:
        return route[-1] if route else self.root

    def has_name(self, name: str) -> bool:
        return place_key(name) in self._by_name or place_key(name) == place_key(self.root)

    def alike(self) -> list[list[str]]:
        """Names within one parent that may be of one place. Two real places can be as alike."""
        groups: dict[tuple[Route, tuple[str, ...]], list[str]] = {}
        for route in filter(None, self.routes):
            groups.setdefault((route[:-1], _likeness(route[-1])), []).append(route[-1])
        return [sorted(names) for names in groups.values() if len(names) > 1]

    def other_names(self, names: Iterable[str]) -> dict[str, str]:
        """For each of a file's countries that the tree has by another name, that name."""
        by_key, renamed = {place_key(name): name for name in names}, {}
        for country in _COUNTRIES:
            theirs = [by_key[key] for key in map(place_key, country) if key in by_key]
            ours = [name for name in country if self.has_name(name)]
            if len(theirs) == len(ours) == 1 and not self.has_name(theirs[0]):
                renamed[theirs[0]] = ours[0]
        return renamed

    def matching(self, names: Route) -> list[Route]:
        """The places that `names`, from the top down, may be. Levels may be skipped."""
        keys = [place_key(name) for name in names]
        whole = {*_WHOLE, place_key(self.root)}
        while keys and keys[0] in whole and keys[0] not in self._by_name:
            del keys[0]
        if not keys:
            return [()]
        alike = self._by_name.get(keys[-1], [])
        if len(alike) > 1:
            alike = [route for route in alike if route[-1] == names[-1]] or alike
        above = set(keys[:-1])
        if self.root.casefold() not in _WHOLE:  # the levels above such a root are not known
            if keys[-1] == place_key(self.root) and not alike:
                return [()]
            above &= self._by_name.keys()
        return [route for route in alike if above <= set(map(place_key, route[:-1]))]

    def joining(self, names: Route) -> Route:
        """The route that a new place would have."""
        matches = self.matching(names)
        return matches[0] if matches else (*self.joining(names[:-1]), names[-1])

    def leaves(self) -> list[Route]:
        parents = {route[:-1] for route in self.routes if route}
        return [route for route in self.routes if route not in parents]


def heading_key(heading: str) -> str:
    """Without a remark in brackets."""
    return plain(re.sub(r"[(\[].*[)\]]", "", heading))


def year_of_heading(heading: str) -> float | None:
    """As in 2015, X2015 or `2015 [YR2015]`."""
    year = re.fullmatch(
        r"(?i)(?:x|y|yr|pop)?[ _]?((?:1[89]|2[01])[0-9]{2})(\.0)?( \[.*\])?", heading
    )
    return float(year[1]) if year else None


def _tables_among(source: Any, titles: Sequence[str]) -> list[str]:
    """A sheet for each sex; or the UN's estimates, without its variants of the future."""
    by_sex = list(filter(sex_named_in, titles))
    if sorted(map(sex_named_in, by_sex)) == [-0.5, 0.5]:
        return by_sex
    if estimates := [title for title in titles if plain(title) == "estimates"]:
        return estimates
    raise InputError(
        f"{source} has data in the sheets {', '.join(map(repr, titles))}. Save the one that is "
        "meant as a file of its own."
    )


class PlaceFile:
    """A sheet with rows by place. A column is known by its position, and is `taken` once read."""

    def __init__(
        self, source: Any, usual: Iterable[str], levels: Sequence[str], table: str | None = None
    ) -> None:
        """`usual` are headings by which to find the header, and `levels` those of the places.
        `table` is the name of a workbook's sheet."""
        known = {*usual, *_PLACES, *_YEARS, *ROLES["sex"], *map(plain, levels)}

        def score(cells: list[str]) -> int:
            return len(known.intersection(map(heading_key, cells)))

        self.other_tables: list[str] = []  # that belong with this one
        try:
            self.sheet = read_source(source, table, score)
        except SeveralTablesError as error:  # --sheet is for the measurements
            first, *self.other_tables = _tables_among(source, error.titles)
            self.sheet = read_source(source, first, score)
        self.has_gbd_ids = self.sheet.has("location_id") and (
            self.sheet.has("val") or all(map(self.sheet.has, ("age_group_id", "sex_id", "year_id")))
        )
        if self.has_gbd_ids:
            self.sheet = gbd.with_names(self.sheet)
        self.footnotes: list[str] = []
        self.name = str(self.sheet.path) if isinstance(source, Path) else "The data frame"
        self.headings = [heading_key(heading) for heading in self.sheet.header]
        self.taken: set[int] = set()
        self._levels = levels
        self.kept = np.ones(len(self.sheet), bool)
        columns = [self.sheet.cells(k) for k in range(len(self.headings))]
        for row, cells in enumerate(zip(*columns, strict=True)):
            # A note below the table has one cell, and in no other column than the first.
            is_note = len(cells) > 1 and not any(cells[1:]) and len(cells[0].split()) > 1
            is_total = plain(cells[0]) in ("total", "grandtotal", "sum") and not all(cells)
            self.footnotes += [cells[0]] if is_note else []
            self.kept[row] = list(cells) != self.sheet.header and not (is_note or is_total)
        if not self.kept.any():
            raise InputError(f"{self.name} has only a header. Give it rows.")

    def find(self, *headings: str) -> int | None:
        """The first of these columns that is there, is not taken, and is not empty."""
        for heading in headings:
            columns = [k for k, key in enumerate(self.headings) if key == heading]
            columns = [k for k in columns if k not in self.taken and self.distinct(k)]
            if len(columns) > 1:
                name = self.sheet.header[columns[0]]
                raise InputError(f"{self.name} has the column {name!r} twice. Remove one.")
            if columns:
                self.taken.add(columns[0])
                return columns[0]
        return None

    def lacks(self, what: str, remedy: str) -> NoReturn:
        listed = ", ".join(map(show, filter(None, self.sheet.header[:30])))
        raise InputError(f"{self.name} has no column for {what}. Its header is: {listed}. {remedy}")

    def reject(self, row: int, column: int, remedy: str) -> NoReturn:
        self.sheet.reject(int(row), self.sheet.header[column], remedy)

    def distinct(self, column: int) -> list[str]:
        cells = self.sheet.cells(column)
        return [text for text in dict.fromkeys(cells[row] for row in self.rows()) if text]

    def rows(self) -> list[int]:
        return np.flatnonzero(self.kept).tolist()

    def parsed(self, column: int, parse: Callable[[int, str], Value], blank: Value) -> list[Value]:
        """`parse` sees each text once, with its first row. Rows that are not kept are `blank`."""
        cells, meanings = self.sheet.cells(column), dict[str, Value]()
        values = [blank] * len(cells)
        for row in self.rows():
            if (text := cells[row]) not in meanings:
                meanings[text] = parse(row, text)
            values[row] = meanings[text]
        return values

    def number(self, row: int, column: int, text: str, count: bool = False) -> float:
        return cell_number(self.sheet, row, column, text, count)

    def keep_only(self, column: int, wanted: Callable[[str], bool]) -> None:
        self.kept &= np.array(self.parsed(column, lambda row, text: wanted(text), False))

    def sexes(self) -> Floats | None:
        if (column := self.find(*ROLES["sex"])) is None:
            return None
        by_id = self.headings[column] == "sexid"

        def parse(row: int, text: str) -> float:
            if not text or plain(text) in SEX_OF:
                return SEX_OF.get(plain(text), 0.0)
            code = self.number(row, column, text) if re.search(r"\d", text) else np.nan
            if by_id and code in SEX_OF_GBD_ID:
                return SEX_OF_GBD_ID[code]
            if by_id or not (abs(code) == 0.5 or (code == 0 and halves)):
                self.reject(row, column, "Write male, female or both.")
            return code

        halves = any(re.search(r"[.,]5", text) for text in self.distinct(column))
        return np.array(self.parsed(column, parse, 0.0))

    def years(self) -> Floats:
        """NaN stands for every year."""
        if (column := self.find(*_YEARS)) is None:
            return np.full(len(self.sheet), np.nan)

        def parse(row: int, text: str) -> float:
            if is_missing(text):
                return np.nan
            text = re.sub(r"^([12])[ ,.']([0-9]{3})$", r"\1\2", unicodedata.normalize("NFKC", text))
            if (year := _YEAR.fullmatch(text)) is None:
                self.reject(row, column, "Give one year, such as 2015.")
            return float(year[1] + (year["part"] or "").replace(",", "."))

        return np.array(self.parsed(column, parse, np.nan))

    def place_columns(self, known: KnownPlaces) -> list[int]:
        """From the top down: those of the sheet's levels, those that hold its places, or else one
        with a usual heading."""

        def holds_places(column: int) -> bool:
            names = (text for text in self.distinct(column) if re.search(r"[^\W\d]", text))
            return any(plain(name) not in _WHOLE and known.has_name(name) for name in names)

        def size(column: int) -> int:
            return len(self.distinct(column))

        columns = [k for k in (self.find(plain(name)) for name in self._levels) if k is not None]
        if not self._levels or len(columns) < len(self._levels):
            free = [k for k in range(len(self.headings)) if k not in self.taken]
            columns += filter(holds_places, free)
            self.taken.update(columns)
            usual = self.find(*_PLACES)
            if usual is not None and size(usual) > max(map(size, columns), default=0):
                columns.append(usual)
            columns.sort(key=size)
        return columns

    def place_names(self, columns: Sequence[int]) -> list[Route]:
        """Each row's names from the top down, without blanks and repeats."""

        def tidy(cells: Route) -> Route:
            names = [" ".join(cell.split()) for cell in cells if cell]
            names = [name for k, name in enumerate(names) if not k or name.casefold() != "all"]
            return tuple(name for k, name in enumerate(names) if not k or name != names[k - 1])

        rows = list(zip(*map(self.sheet.cells, columns), strict=True)) or [()] * len(self.sheet)
        tidied = {cells: tidy(cells) for cells in set(rows)}
        for row in self.rows() if columns else ():
            if not tidied[rows[row]]:
                self.reject(row, columns[-1], "Give the place.")
        return [tidied[cells] for cells in rows]

    def route_of(self, row: int, column: int, names: Route, known: KnownPlaces) -> Route | None:
        """None for a place that is not known."""
        matches = known.matching(names)
        if len(matches) > 1:
            listed = " and ".join(repr(" > ".join(route)) for route in matches[:2])
            self.reject(row, column, f"That may be {listed}. Add a column for the level above.")
        return matches[0] if matches else None


def respelling(name: str, others: Iterable[str]) -> str:
    """A sentence on which of `others` may be `name` in another spelling, if any may."""
    guess = choose_from(name, others)
    return f" {guess}" if guess.startswith("Did") else ""
