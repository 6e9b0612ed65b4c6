"""`mslt link`: a chronic disease from a fitted model."""

import dataclasses
import math
import numbers
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from dismod_py.common.arrays import NONE, Floats, Ints
from dismod_py.common.errors import Fault, InputError, UsageError, choose_from
from dismod_py.common.names import Integrand
from dismod_py.estimates.choice import read_estimates
from dismod_py.estimates.interface import Estimates
from dismod_py.files.read_csv import key_of, read_sheet
from dismod_py.life_table.core.doubts import late_start
from dismod_py.life_table.core.file_rows import Layout, read_rows, sheet_of_table, unknown_columns
from dismod_py.life_table.core.input_frames import MAX_AGE, RANGES, ByAge, FaultList, Frame, stacked
from dismod_py.life_table.stored_frames import is_one_of, read_frame, write_inputs
from dismod_py.storage.location import database_file
from dismod_py.workspace.session import Session

INTEGRANDS = {
    "incidence": Integrand.Sincidence,
    "remission": Integrand.remission,
    "case_fatality": Integrand.mtexcess,
    "prevalence": Integrand.prevalence,
}
_WITHIN_YEAR = 0.5 + np.array([-1.0, 1.0]) / np.sqrt(12.0)  # the two-point Gauss rule
_SEX_LABELS = {
    **dict.fromkeys(("female", "females", "f", "woman", "women"), "Female"),
    **dict.fromkeys(("male", "males", "m", "man", "men"), "Male"),
}
_DISABILITY = Layout(
    ("age", "disability_rate"), ["sex"], RANGES | {"disability_rate": RANGES["share"]}
)


@dataclass(frozen=True)
class Link:
    name: str
    fit: str
    disability_rate: Any  # a number, a file or a data frame
    node: str | None
    year: float | None
    covariates: Mapping[str, Mapping[str, float]]  # by sex
    source: str | None


def by_year_of_age(
    estimates: Estimates,
    node: int,
    sex: float,
    ages: Ints,
    year: float,
    covariates: Mapping[int, float] | None = None,
) -> Floats | None:
    """(integrand, age, vector): the means from each birthday to the next."""
    points = np.clip(ages[:, None] + _WITHIN_YEAR, *estimates.extent.ages).ravel()
    distinct, places = np.unique(points, return_inverse=True)
    measures, times = list(INTEGRANDS.values()), np.array([year])
    values = estimates.values(node, sex, measures, distinct, times, None, covariates)
    if values is None:
        return None
    return np.array(values)[:, places, 0].reshape(len(measures), len(ages), 2, -1).mean(axis=2)


def disease_frames(
    name: str, source: str, ages: Ints, by_sex: Mapping[str, Floats], disability: ByAge
) -> tuple[Frame, Frame]:
    """Its rows of mslt_chronic and of mslt_chronic_draw, from `by_year_of_age` for each sex."""
    values = np.array(list(by_sex.values())).transpose(1, 3, 0, 2)  # integrand, vector, sex, age
    vector, sex, age = (index.ravel() for index in np.indices(values.shape[1:]))
    columns = {"draw": vector.astype(float), "age": ages[age].astype(float)}
    columns |= {"sex": np.array(list(by_sex), object)[sex]}
    columns |= dict(zip(INTEGRANDS, values.reshape(len(values), -1), strict=True))

    def reject(row: int, column: str, remedy: str) -> NoReturn:
        value = f"{column} of {name} is {columns[column][row]:g} at age {ages[age[row]]}"
        raise InputError(f"In {source}, {value}. Give its prior limits that rule that out.")

    frame = Frame(source, columns, reject)
    for column in INTEGRANDS:
        wrong = np.isnan(frame[column]) | ~RANGES[column].allows(frame[column])
        if wrong.any():
            reject(int(np.argmax(wrong)), column, "")
    frame = frame.with_columns(disease=name, source=source)
    central = frame.take(np.flatnonzero(vector == 0))
    members, whole = central.members(), central["age"].astype(np.int64)
    rows = disability.find(members, disability.covered(members, whole), whole)
    central = central.with_columns(disability_rate=disability.frame["disability_rate"][rows])
    return central, frame.take(np.flatnonzero(vector > 0))


def disability_table(session: Session, given: Any, sexes: Sequence[str]) -> ByAge:
    """Ages outside a file's take its nearest row."""
    if isinstance(given, numbers.Real):
        if not 0 <= float(given) <= 1:
            raise UsageError(f"The disability rate is {float(given):g}. Give 0 to 1.")
        given = {"age": [0], "disability_rate": [float(given)]}
    if isinstance(given, str | os.PathLike):
        sheet = read_sheet(os.fspath(given), _DISABILITY.telling)
    else:
        sheet = sheet_of_table("disability_rate", given, _DISABILITY.telling)
    for note in unknown_columns(sheet, _DISABILITY):
        session.warn(Fault(note))
    faults = FaultList()
    with faults.gathering():
        rows = read_rows(sheet, _DISABILITY, sexes, faults)
        if not len(rows):
            raise InputError(f"{rows.source} has no rows. Add them.")
        known = np.isin(rows["sex"], [*sexes, *_SEX_LABELS])
        rows.require(known, "sex", f"Use one of: {', '.join(sexes)}.")
        table = ByAge(rows)
    faults.raise_any()
    return table


@contextmanager
def _opened(session: Session, link: Link) -> Iterator[Estimates]:
    """The linked file is only read. Its errors and warnings name it."""
    with Session.read_only(database_file(link.fit), session.reporter, session.threads) as linked:
        try:
            with linked.reading():
                estimates = read_estimates(linked, link.source)
            yield estimates
            doubts = [*estimates.doubts, *estimates.caveats]
        except InputError as error:
            named = (
                dataclasses.replace(fault, message=f"In {link.fit}: {fault.message}")
                for fault in error.faults
            )
            raise InputError(*named) from None
    for doubt in doubts:
        session.warn(Fault(f"In {link.fit}: {doubt}"))


def _node(estimates: Estimates, name: str | None) -> int:
    places = estimates.places
    covered = {places.names[k]: k for k in places.top_down if estimates.standing_for(k) != NONE}
    if name is not None and name not in covered:
        raise UsageError(f"The fit does not cover the node {name!r}. {choose_from(name, covered)}")
    return places.root if name is None else int(covered[name])


def _year(estimates: Estimates, year: float | None) -> float:
    times = np.append(estimates.tables["time"]["time"], estimates.extent.times)
    first, last = times.min(), times.max()
    if year is None:
        return float(np.clip(estimates.last_year + 0.5, first, last))
    if not first <= year <= last:
        raise UsageError(f"The fit covers the years {first:g} to {last:g}. Give one with --year.")
    return year


def _sexes(
    estimates: Estimates, link: Link, of_cohorts: list[str]
) -> Mapping[str, Mapping[str, float]]:
    """The covariates that were given for each sex that has the disease."""
    given = {key_of(sex): values for sex, values in link.covariates.items()}
    of_model = [label.lower() for label in estimates.sexes.labels if label in ("Female", "Male")]
    if not given and (of_cohorts or of_model):
        # A model with data on one sex alone is of a disease of that sex.
        absent = {"Female": "Male", "Male": "Female"}.get(" ".join(estimates.sexes.labels), "")
        given = {sex: {} for sex in of_cohorts or of_model if _SEX_LABELS.get(sex) != absent}
    known = set(of_cohorts or given)
    if not given or not given.keys() <= known or (any(given.values()) and given.keys() != known):
        wanted = ", ".join(of_cohorts) or "each sex of the cohorts"
        raise UsageError(
            f"Give --sex SEX:COVARIATE=VALUE for {wanted}, or load the cohorts and give none."
        )
    return given


def _of_sex(
    estimates: Estimates, node: int, sex: str, given: Mapping[str, float], ages: Ints, year: float
) -> Floats:
    names, coding = estimates.tables["covariate"].names, estimates.sexes
    for name, value in given.items():
        if name not in names or not math.isfinite(value):
            raise UsageError(
                f"The fit has no covariate {name!r} that can be {value}. {choose_from(name, names)}"
            )
    covariates = {names.index(name): value for name, value in given.items()}
    coded = covariates.pop(coding.covariate, coding.value_of(_SEX_LABELS.get(sex, "")))
    # Where it is unclear which value is this sex's, that is harmless if they all give the same.
    candidates = coding.values.tolist() if coded is None else [coded]
    first, *others = (
        by_year_of_age(estimates, node, x, ages, year, covariates) for x in candidates
    )
    if first is None or any(x is None or not np.array_equal(first, x) for x in others):
        values = ", ".join(f"{x:g}" for x in coding.values)
        if not coding.is_modelled:
            place = estimates.places.names[node]
            raise InputError(f"There are no results for {place!r} at these covariates.")
        raise UsageError(
            f"The fit has results for {coding.name} = {values}. Say which is for {sex}, as in "
            f"--sex {sex}:{coding.name}=VALUE."
        )
    return first


def link_disease(session: Session, link: Link) -> str:
    """Returns a sentence on what was taken."""
    with session.reading():
        cohorts, births, acute, chronic, draws = (
            read_frame(session, f"mslt_{name}")
            for name in ("cohort", "birth", "acute", "chronic", "chronic_draw")
        )
    if not link.name.strip() or is_one_of(acute, [link.name]).any():
        raise UsageError(f"The name {link.name!r} is empty, or an acute disease's. Choose another.")
    of_cohorts = sorted(set(cohorts["sex"]))
    possible = of_cohorts or sorted({*map(key_of, link.covariates)} or {"female", "male"})
    disability = disability_table(session, link.disability_rate, possible)
    with _opened(session, link) as estimates:
        node, year = _node(estimates, link.node), _year(estimates, link.year)
        youngest, oldest = estimates.extent.ages
        ages = np.arange(max(math.ceil(youngest), 0), min(math.floor(oldest + 1e-9), MAX_AGE) + 1)
        if not len(ages):
            raise InputError("Its ages include no whole year. Fit a wider range.")
        by_sex = {
            sex: _of_sex(estimates, node, sex, given, ages, year)
            for sex, given in _sexes(estimates, link, of_cohorts).items()
        }
        when = "" if estimates.extent.timeless else f" in {math.floor(year)}"
        said = (
            f"{link.name}: {' and '.join(by_sex)}, ages {ages[0]} to {ages[-1]}, for "
            f"{estimates.places.names[node]}{when}; {estimates}"
        )
    new = disease_frames(link.name, link.fit, ages, by_sex, disability)
    for doubt in late_start(link.name, new[0], np.arange(len(new[0])), cohorts, births):
        session.warn(Fault(doubt))
    write_inputs(
        session,
        {
            name: stacked([old.take(np.flatnonzero(~is_one_of(old, [link.name]))), rows])
            for name, old, rows in zip(
                ("mslt_chronic", "mslt_chronic_draw"), (chronic, draws), new, strict=True
            )
        },
    )
    return said
