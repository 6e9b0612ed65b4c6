"""Less usual headings. They count only if the sheet needs them, and their cells bear them out."""

import re
from collections.abc import Callable, Collection, Iterator

import numpy as np

from dismod_py.files.age_groups import is_age_group
from dismod_py.files.text_column import first_rows, group_ids
from dismod_py.importing.cells import SheetCells
from dismod_py.importing.vocabulary import (
    EXAMINED,
    PERSON_TIME,
    ROLES,
    SHORT_TIMES,
    YEAR_SPAN,
    heading_key,
    is_missing,
    plain,
    unit_of,
)

_AGE = re.compile(r"(?i)(?<![a-z])age(s|_?gr[a-z]*|_?cat[a-z]*)?(?![a-z])")
_YEAR = re.compile(
    r"(time|study|survey|data|diagnosis|incidence|death|mid)(years?|period)|refdate|yr"
    r"|(years?|period)of(diagnosis|death|incidence|study|survey|datacollection)"
)
_PLACE = re.compile(
    r"(country|area|province|geography)(name)?|countryorarea|entity|geo|iso3(code)?"
)
_LARGER_PLACE = re.compile(r"(super|who|world|gbd|sub)?(region|continent)(name)?|super|subreg")
_NUMBERS = {
    "standard_error": re.compile(r"measstdev|stderror|sem"),
    "lower": re.compile(r"(95)?(ci|ui)?(95)?(lower|lcl|lci|ll|lb)(ci|ui|value|950?|limit|bound)*"),
    "upper": re.compile(r"(95)?(ci|ui)?(95)?(upper|ucl|uci|ul|ub)(ci|ui|value|950?|limit|bound)*"),
    "sample_size": re.compile(
        rf"pop|populationatrisk|populationsize|(total|live)?births|{PERSON_TIME.pattern}"
        f"|{EXAMINED.pattern}"
    ),
    "cases": re.compile(r"numbers?|case|counts|observed|(incident|new|total)cases|n?positives?"),
}
_TOTAL = re.compile(r"n?total|totaln")
_UNIT = re.compile(r"multiplier|rateper|ratemultiplier|rateunits?|perpopulation")
_MOST_LABELS = 1000  # of ages or years


def _free(
    cells: SheetCells, taken: Collection[int], fits: Callable[[str], object]
) -> Iterator[int]:
    for place, heading in enumerate(cells.sheet.header):
        if place not in taken and fits(heading) and not cells.missing(place).all():
            yield place


def _labels(cells: SheetCells, place: int) -> list[str]:
    texts = cells.sheet.columns[place].distinct()
    return [] if len(texts) > _MOST_LABELS else [text for text in texts if not is_missing(text)]


def _is_year(text: str) -> bool:
    return bool(re.fullmatch(r"[12][0-9]{3}([.,][0-9]+)?", text) or YEAR_SPAN.fullmatch(text))


def _lacking_numbers(roles: Collection[str]) -> list[list[str]]:
    """Sets of roles, the best first, of which any would give values or their uncertainty."""
    if "mean" not in roles:
        return [[role for role in ("cases", "sample_size") if role not in roles]]
    if {"standard_error", "sample_size", "cases"} & {*roles} or {"lower", "upper"} <= {*roles}:
        return []
    limits = [role for role in ("lower", "upper") if role not in roles]
    return [["standard_error"], limits, ["sample_size"], ["cases"]]


def with_unusual_headings(
    cells: SheetCells, roles: dict[str, int], taken: Collection[int], settled: Collection[str]
) -> dict[str, int]:
    """The `roles`, and those that they lack. Flags may have `settled` the year or the node."""
    roles = dict(roles)

    def free(pattern: re.Pattern[str]) -> Iterator[int]:
        used = {*taken, *roles.values()}
        return _free(cells, used, lambda heading: pattern.fullmatch(heading_key(heading)))

    if not any(role.startswith("age") for role in roles):
        for place in _free(cells, taken, lambda h: _AGE.search(h) and not SHORT_TIMES.search(h)):
            if any(map(is_age_group, _labels(cells, place))):
                roles.setdefault("age", place)
    for wanted in _lacking_numbers(roles):
        places = {role: list(free(_NUMBERS[role])) for role in wanted}
        if all(len(candidates) == 1 for candidates in places.values()):
            roles |= {role: candidates[0] for role, candidates in places.items()}
            break
    if "cases" in roles and not {"mean", "sample_size"} & roles.keys():
        for place in free(_TOTAL):
            roles.setdefault("sample_size", place)
    if "mean" in roles and "unit" not in roles:
        for place in free(_UNIT):
            units = [unit_of(f"per {text}") or 0 for text in _labels(cells, place)]
            if min(units, default=0) > 0 and max(units) > 1:
                roles.setdefault("unit", place)

    # A row could do without a year or a place, so none may be lost for want of one.
    ages = [place for role, place in roles.items() if role.startswith("age")]
    aged = ~cells.missing(ages[0]) if ages else np.zeros(len(cells.sheet), bool)

    def complete(pattern: re.Pattern[str]) -> list[int]:
        return [place for place in free(pattern) if not (cells.missing(place) & aged).any()]

    if "year" not in settled and not any(role.startswith(("year", "time")) for role in roles):
        for place in complete(_YEAR):
            if (labels := _labels(cells, place)) and all(map(_is_year, labels)):
                roles.setdefault("year", place)
    heading = heading_key(cells.sheet.header[roles["node"]]) if "node" in roles else ""
    is_coarse = not heading or _LARGER_PLACE.fullmatch(heading)
    if "node" not in settled and is_coarse and (named := complete(_PLACE)):
        roles["node"] = named[0]
    return roles


def nested_places(cells: SheetCells, node: int) -> list[str]:
    """The headings of those columns of places that lie one within the other, the largest first."""
    sheet, given = cells.sheet, ~cells.missing(node)

    def names_places(heading: str) -> bool:
        key = heading_key(heading)
        return key in ROLES["node"] or bool(_PLACE.fullmatch(key) or _LARGER_PLACE.fullmatch(key))

    others = [k for k in _free(cells, [node], names_places) if not (cells.missing(k) & given).any()]
    if not others or not given.any():
        return [sheet.header[node]]
    ids = {k: group_ids(sheet.columns[k].respelled(plain).codes[given]) for k in (node, *others)}

    def contains(outer: int, inner: int) -> bool:
        whole = (ids[outer] == ids[outer][first_rows(ids[inner])][ids[inner]]).all()
        return bool(whole) and 0 < ids[outer].max() < ids[inner].max()

    levels = [node]
    for place in others:
        if all(contains(place, level) or contains(level, place) for level in levels):
            levels.append(place)
    return [sheet.header[place] for place in sorted(levels, key=lambda k: ids[k].max())]
