"""Tables whose headings name the measures, with a column or several for each, as disbayes has."""

import re
from collections.abc import Collection, Mapping

from dismod_py.files.read_csv import Sheet
from dismod_py.importing.cells import has_numbers
from dismod_py.importing.readers.layout import Layout, MeasureColumns
from dismod_py.importing.vocabulary import (
    DURATION,
    RATE_HEADINGS,
    ROLE_OF,
    ROLES,
    heading_key,
    measure_column,
    measure_of,
    plain,
    without_unit,
)

_DISBAYES = re.compile(r"(inc|prev|mort|rem)(num|denom|prob)")
_ERRORS = ("standard_error", "lower", "upper")
_OFTEN_OTHER_THINGS = ("susceptible", "withC", DURATION)  # unless they have several columns

_ByMeasure = dict[str, dict[str, int]]


def _role_beside(sheet: Sheet, heading: str, meaning: tuple[str, str]) -> str:
    """`prev_n` is a number of people, unless `prev_denom` is there to be that."""
    is_n = meaning[1] == "sample_size" and plain(heading).endswith("n")
    if is_n and any(measure_column(h) == meaning and "denom" in plain(h) for h in sheet.header):
        return "cases" if "population" not in plain(heading) else meaning[1]
    return meaning[1]


def _rank(role: str, heading: str) -> int:
    return ROLES[role].index(heading_key(heading))


def _by_measure(sheet: Sheet, claimed: Collection[int]) -> tuple[_ByMeasure, dict[str, int]]:
    """The columns that name a measure, and the plain ones that hold values, each by role."""
    named: _ByMeasure = {}
    shared: dict[str, int] = {}
    following: list[tuple[str, str, int]] = []
    last = ""
    for place, (heading, column) in enumerate(zip(sheet.header, sheet.columns, strict=True)):
        role = ROLE_OF.get(heading_key(heading))
        if place in claimed or not (column.texts != "")[column.codes].any():
            continue
        if heading_key(heading) == "population" and not has_numbers(column):
            continue
        if role is None and (meaning := measure_column(heading)):
            last = meaning[0]
            named.setdefault(last, {}).setdefault(_role_beside(sheet, heading, meaning), place)
        elif role is not None:
            if _rank(role, heading) < _rank(role, sheet.header[shared.setdefault(role, place)]):
                shared[role] = place
            following += [(last, role, place)] if last and role in _ERRORS else []
        elif heading_key(without_unit(heading)) in RATE_HEADINGS:
            shared.setdefault("rate", place)
    if "pop" in (keys := list(map(heading_key, sheet.header))) and len(named) > 1:
        shared.setdefault("sample_size", keys.index("pop"))
    named = {
        measure: roles
        for measure, roles in named.items()
        if roles.keys() & {"mean", "cases"}
        and (measure not in _OFTEN_OTHER_THINGS or len(roles) > 1 or len(named) == 1)
    }
    if len(named) > 1:  # as in: incidence, lower, upper, prevalence, lower, upper
        for measure, role, place in following:
            named.get(measure, {}).setdefault(role, place)
    return named, shared


def _completed(roles: dict[str, int], shared: Mapping[str, int], alone: bool) -> dict[str, int]:
    """With the plain columns that belong to it: all if it is alone, and else the population."""
    counted = "cases" in roles
    for role in ("sample_size", *(("mean", "cases", *_ERRORS) if alone else ())):
        if role in shared:
            roles.setdefault(role, shared[role])
    if alone and "rate" in shared and not {"cases", "sample_size"} <= roles.keys():
        roles.setdefault("mean", shared["rate"])
    if counted and "sample_size" in roles and not roles.keys() & set(_ERRORS):
        roles.pop("mean", None)  # the counts say the same, and need no unit
    return roles


def measure_columns(
    sheet: Sheet, claimed: Collection[int], given: Mapping[str, int], measure: str
) -> list[MeasureColumns]:
    """For a sheet without a column of measures. `given` are the roles that --column sets, and
    `measure` is what --measure says of all rows."""
    named, shared = _by_measure(sheet, claimed)
    shared |= given
    complete = "mean" in shared or {"cases", "sample_size"} <= shared.keys()
    if measure:
        roles = named.get(measure, {})
        if not roles and not complete and len(named) == 1:
            (roles,) = named.values()
        if complete:
            roles = {role: place for role, place in roles.items() if role not in shared}
        elif len(named) > 1 and not roles:
            return [MeasureColumns()]
        alone = complete or len(named) < 2
        if "cases" in shared and "cases" not in roles:
            roles["cases"] = shared["cases"]
        completed = _completed(dict(roles), shared, alone)
        if "mean" in shared and alone:
            completed["mean"] = shared["mean"]
        return [MeasureColumns(measure, completed | dict(given))]
    # Plain values or cases beside those of a named measure are of some other measure.
    values = shared.keys() & {"mean", "cases"}
    takers = [m for m in named if m in ("Sincidence", "prevalence") and "cases" not in named[m]]
    if values == {"cases"} and len(takers) == 1:
        named[takers[0]]["cases"] = shared["cases"]
    elif values == {"mean"} and len(named) == 1 and "rate" in plain(sheet.header[shared["mean"]]):
        if "mean" in next(iter(named.values())):
            named = {}
    elif values:
        named = {}
    parts = [
        MeasureColumns(name, _completed(roles, shared, len(named) == 1) | dict(given))
        for name, roles in named.items()
    ]
    if len(parts) > 1:  # a number of deaths without a population is no measurement
        parts = [p for p in parts if p.roles.keys() & {"mean", "sample_size"}] or parts
    return parts or [MeasureColumns()]


def values_named_by_measure(
    sheet: Sheet, roles: Mapping[str, int], claimed: Collection[int]
) -> dict[str, int]:
    """For a sheet with a column of measures, and yet values under a heading such as `Prevalence`.

    These are the columns that go with the values, if those are known; or else those of the only
    measure that has any, if some row is of that measure.
    """
    named, _ = _by_measure(sheet, {*claimed, *roles.values()} - {roles.get("mean", -1)})
    if "mean" in roles:
        return next((of for of in named.values() if of.get("mean") == roles["mean"]), {})
    of_rows = set(map(measure_of, sheet.columns[roles["measure"]].distinct()))
    return next(iter(named.values())) if len(named) == 1 and named.keys() <= of_rows else {}


class Wide(Layout):
    def __init__(self, sheet: Sheet, parts: list[MeasureColumns]) -> None:
        super().__init__(sheet)
        self.parts = parts
        headings = [plain(sheet.header[k]) for part in parts for k in part.roles.values()]
        if any(map(_DISBAYES.fullmatch, headings)):
            self.description = "a table for disbayes. Its yearly risks are turned into rates"
            self.has_yearly_risks, self.study = True, "disbayes"
        elif len(parts) > 1:
            self.description = "a table with columns for each measure"
