"""`mslt load GBD.csv`: a whole life table from one download of the GBD Results Tool."""

import math
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from dismod_py.common.arrays import Floats
from dismod_py.common.errors import Fault, InputError
from dismod_py.common.limits import Limit
from dismod_py.estimates.choice import read_estimates
from dismod_py.files.gbd import RATE_PER
from dismod_py.hierarchy import run as estimate
from dismod_py.life_table.core.folder import FolderReader, tables_in
from dismod_py.life_table.core.input_frames import MAX_AGE, ByAge, Frame, stacked
from dismod_py.life_table.gbd_download import ALL_CAUSES, Download, read_download
from dismod_py.life_table.link import by_year_of_age, disability_table, disease_frames
from dismod_py.life_table.load import store_inputs
from dismod_py.workspace.reporter import Reporter
from dismod_py.workspace.session import Session

Importer = Callable[[Path, pd.DataFrame, Mapping[str, float]], object]
"""Makes a model at the path, from rows in the tool's layout and rates that are assumed."""

CAUSES = Limit("max_gbd_causes", 50)
DRAWS = 400
_LONGEST_EPISODE = 0.25  # years: a cause whose cases last less is acute
_OLD_ENOUGH = 90
_CLOSE_ENOUGH = 0.1
_LOOK_INTO_IT = "To look into it, `import` and `estimate` that cause, and `mslt link` it."


def _by_group(download: Download, **columns: Floats) -> pd.DataFrame:
    sexes, ages = np.meshgrid(download.sexes, download.age_labels, indexing="ij")
    values = {name: column.ravel() for name, column in columns.items()}
    return pd.DataFrame({"sex": sexes.ravel(), "age": ages.ravel(), **values})


def _require(download: Download, cause: str, *measures: str) -> None:
    """All causes must have every age group."""
    for measure in measures:
        counts = download.counts.get(cause, {}).get(measure)
        if counts is None or (cause == ALL_CAUSES and np.isnan(counts[0]).any()):
            raise InputError(
                f"{download.source} lacks {measure.replace('ylds', 'YLDs')} of {cause} in "
                f"{download.location}. Download deaths, YLDs, incidence and prevalence, at all "
                f"ages, for each disease and for {ALL_CAUSES}."
            )


def _is_acute(download: Download, cause: str) -> bool:
    """Or one that only kills, in a download that does have the other measures."""
    totals = {measure: np.nansum(counts[0]) for measure, counts in download.counts[cause].items()}
    if totals.keys() == {"deaths"} and "prevalence" in download.counts[ALL_CAUSES]:
        return True
    _require(download, cause, "prevalence", "ylds")
    return bool(totals["prevalence"] <= _LONGEST_EPISODE * totals.get("incidence", 0.0))


def _tables(download: Download, acute: list[str]) -> dict[str, pd.DataFrame]:
    """What a folder would hold, but for the chronic diseases."""
    acmr, yld_rate = (download.rate(ALL_CAUSES, measure) for measure in ("deaths", "ylds"))
    tables = {
        "cohorts": _by_group(download, population=download.people),
        "all_cause": _by_group(download, acmr=acmr, yld_rate=yld_rate),
    }
    names = {"mortality": "deaths", "disability_rate": "ylds", "incidence": "incidence"}
    episodes = [
        _by_group(download, **{k: download.rate(cause, v) for k, v in names.items()}).assign(
            disease=cause
        )
        for cause in acute
    ]
    return tables | ({"acute": pd.concat(episodes)} if episodes else {})


def _measurements(download: Download, cause: str) -> pd.DataFrame:
    """In the tool's layout. Deaths without cases mean a gap in the data, not a zero."""
    gaps = (download.rate(cause, "prevalence") == 0) & (download.rate(cause, "deaths") > 0)
    occurs = (download.rate(cause, "prevalence") > 0).any(axis=1, keepdims=True)
    wanted = [(ALL_CAUSES, "deaths"), *((cause, m) for m in download.counts[cause] if m != "ylds")]
    parts = []
    for name, measure in wanted:
        counts = np.where(
            occurs & ~(gaps & (measure != "deaths")), download.counts[name][measure], np.nan
        )
        for metric, values in (("Number", counts), ("Rate", counts * RATE_PER / download.people)):
            rows = _by_group(download, val=values[0], lower=values[1], upper=values[2])
            parts.append(rows.assign(measure=measure, cause=name, metric=metric))
    rows = pd.concat(parts, ignore_index=True).dropna(subset="val")
    return rows.assign(location=download.location or "All", year=download.year)


def _disability(session: Session, download: Download, cause: str) -> ByAge:
    """YLDs over prevalence. An age group without cases takes that of its neighbours."""
    cases, ylds = download.rate(cause, "prevalence"), download.rate(cause, "ylds")
    groups, each = np.arange(cases.shape[1]), np.zeros(cases.shape)
    for sex, known in enumerate(cases > 0):
        if known.any():
            each[sex] = np.interp(groups, groups[known], ylds[sex, known] / cases[sex, known])
    rows = _by_group(download, disability_rate=np.minimum(each, 1.0))
    return disability_table(session, rows, download.sexes)


def _chronic(
    session: Session, download: Download, cause: str, importer: Importer
) -> tuple[Frame, Frame]:
    """Its rows of mslt_chronic and mslt_chronic_draw, by `import`, `estimate` and `mslt link`."""
    lethal = download.rate(cause, "deaths").any()
    occurs = download.rate(cause, "prevalence").any(axis=1)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "disease.db")
        importer(path, _measurements(download, cause), {} if lethal else {"excess mortality": 0.0})
        with Session.open(path, ["estimate"], Reporter(), session.threads) as fitting:
            estimate.run(fitting, DRAWS, False)
        with Session.read_only(path, Reporter(), session.threads) as fitted:
            with fitted.reading():
                estimates = read_estimates(fitted, "estimate")
            ages = np.arange(
                int(download.edges[0]), min(int(estimates.extent.ages[1]), MAX_AGE) + 1
            )
            by_sex = {}
            for sex in np.array(download.sexes)[occurs].tolist():
                value = estimates.sexes.value_of(sex.capitalize()) or 0.0
                rates = by_year_of_age(
                    estimates, estimates.places.root, value, ages, download.year + 0.5
                )
                assert rates is not None
                by_sex[sex] = rates
            if estimates.doubts:
                session.warn(Fault(f"The estimate of {cause} did not settle. {_LOOK_INTO_IT}"))
    source = f"{download.source}: {download.location}, {download.year}"
    return disease_frames(cause, source, ages, by_sex, _disability(session, download, cause))


def _agreement(download: Download, cause: str, cohorts: Frame, rates: Frame) -> dict[str, float]:
    """The cases and deaths that the rates give the download's population, over the download's."""
    ages = cohorts["age"].astype(np.int64)
    rows = ByAge(rates).find(cohorts.members(), ages, ages, partial=True)
    people, rates = cohorts["population"][rows >= 0], rates.take(rows[rows >= 0])
    fitted = {
        "incidence": people @ (rates["incidence"] * (1.0 - rates["prevalence"])),
        "prevalence": people @ rates["prevalence"],
        "deaths": people @ (rates["case_fatality"] * rates["prevalence"]),
    }
    given = {measure: (download.rate(cause, measure) * download.people).sum() for measure in fitted}
    return {measure: fitted[measure] / given[measure] for measure in fitted if given[measure] > 0}


def _doubts(download: Download, agreement: Mapping[str, Mapping[str, float]]) -> Iterator[str]:
    if download.edges[-1] < _OLD_ENOUGH:
        yield (
            f"{download.source} ends at age {download.edges[-1] - 1:g}, whose death rate will hold "
            "for all older ages, so lives will be too long. Download the older groups too."
        )
    for cause, ratios in agreement.items():
        for measure, ratio in ratios.items():
            if abs(ratio - 1) > _CLOSE_ENOUGH:
                yield (
                    f"The consistent rates of {cause} give {ratio:.0%} of the download's "
                    f"{measure}. {_LOOK_INTO_IT}"
                )


def load_download(
    session: Session, file: str, location: str | None, year: float | None, importer: Importer
) -> str:
    """Replace all the inputs. Returns what the program prints."""
    download = read_download(file, location, year)
    _require(download, ALL_CAUSES, "deaths", "ylds")
    causes = sorted(download.counts.keys() - {ALL_CAUSES})
    CAUSES.check(len(causes), f"{file} has {{}} causes", "Download only those you need.", None)
    acute = [cause for cause in causes if _is_acute(download, cause)]
    chronic = [cause for cause in causes if cause not in acute]
    reader = FolderReader(tables_in(_tables(download, acute)))
    frames, agreement = reader.frames(), {}
    reader.faults.raise_any()
    for cause in session.reporter.counting(chronic, len(chronic), "diseases"):
        rates, draws = _chronic(session, download, cause, importer)
        agreement[cause] = _agreement(download, cause, frames["mslt_cohort"], rates)
        for name, rows in (("mslt_chronic", rates), ("mslt_chronic_draw", draws)):
            frames[name] = stacked([frames[name], rows])
    store_inputs(session, frames, list(_doubts(download, agreement)), reader.faults)
    lines = [
        f"{download.location or file} in {download.year}: {math.fsum(download.people.flat):,.0f} "
        f"people. Give the scenario start_year = {download.year}."
    ]
    for cause, ratios in agreement.items():
        differences = ", ".join(f"{measure} {ratio - 1:+.1%}" for measure, ratio in ratios.items())
        lines.append(f"  {cause}: chronic; against the download, {differences}")
    return "\n".join([*lines, *(f"  {cause}: acute" for cause in acute)])
