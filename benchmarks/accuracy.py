"""How close `estimate` comes to the truth in simulated worlds, and how often its intervals hold it.

Each world is imported, estimated and validated as a user would, with no tuning. With --growth, the
cost of ten times the places and studies is measured instead.
"""

import argparse
import contextlib
import io
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from literature import DISEASES, GROUPS, SEXES, YEAR, World

import dismod_py

INTEGRANDS = {"prevalence": "prevalence", "Sincidence": "incidence"}
OLDEST_SCORED = 90


def import_world(world: World, database: Path) -> set[str]:
    """Returns the countries that have data."""
    studies = world.literature()
    with contextlib.redirect_stdout(io.StringIO()):
        dismod_py.import_data(
            database,
            studies,
            nodes=["region", "country"],
            covariates=["screened:prevalence"] if studies.screened.any() else [],
            study="study",
            population=world.population(),
            place_covariates=world.places[["country", "risk"]],
            overwrite=True,
        )
    return set(studies.country)


def scored(rows: pd.DataFrame, estimate: str) -> pd.DataFrame:
    """On the log scale. The interval score is the width, plus 40 times any miss."""
    truth, middle, lower, upper = (np.log(rows[x]) for x in ("truth", estimate, "lower", "upper"))
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return rows.assign(
        error=abs(middle - truth),
        bias=middle - truth,
        coverage=miss == 0,
        width=upper - lower,
        score=upper - lower + 40 * miss,
    )


def score_curves(truth: pd.DataFrame, database: Path) -> pd.DataFrame:
    """Each country, sex and age group that has at least a tenth of that curve's peak."""
    cells = truth.assign(truth=truth.events / truth.people).query(f"age_lower < {OLDEST_SCORED}")
    peak = cells.groupby(["country", "sex", "measure"]).truth.transform("max")
    table = dismod_py.export(database, years=YEAR, ages=[*GROUPS, 100])
    table = table.assign(
        country=table.node,
        measure=table.integrand.map(INTEGRANDS),
        sex=table.sex.map(dict(zip((-0.5, 0.5), SEXES, strict=True))),
    )
    keys = ["country", "sex", "measure", "age_lower"]
    return scored(cells[cells.truth >= peak / 10].merge(table, on=keys), "median")


def score_totals(truth: pd.DataFrame, database: Path) -> pd.DataFrame:
    """The numbers of existing and of new cases, at all ages, in each region and in the world."""
    places = pd.concat([truth.assign(location=truth.region), truth.assign(location="All")])
    totals = places.groupby(["measure", "location"]).events.sum().rename("truth").reset_index()
    table = dismod_py.burden(database, years=YEAR)
    table = table.query("metric == 'Number' and sex == 'Both' and age == 'All ages'")
    rows = totals.merge(table.assign(measure=table.measure.str.lower()))
    return scored(rows.assign(area=np.where(rows.location == "All", "world", "regions")), "val")


def accuracy(diseases: list[str], seeds: list[int], validate: bool, database: Path) -> None:
    curves, totals, validations = [], [], []
    for name in diseases:
        for seed in seeds:
            world = World(DISEASES[name], np.random.default_rng([seed, *name.encode()]))
            with_data, truth = import_world(world, database), world.truth()
            dismod_py.estimate(database)
            cells = score_curves(truth, database)
            curves.append(cells.assign(disease=name, has_data=cells.country.isin(with_data)))
            totals.append(score_totals(truth, database).assign(disease=name))
            if validate:
                validations.append(dismod_py.validate(database).assign(disease=name))

    figures = ["error", "bias", "coverage", "width", "score"]
    by_disease = pd.concat(curves).groupby("disease", sort=False)[figures].mean()
    tables = {
        "Countries, by disease": pd.concat([by_disease, by_disease.mean().to_frame("all").T]),
        "Countries, by data": pd.concat(curves).groupby(["measure", "has_data"])[figures].mean(),
        "Totals, by area": pd.concat(totals).groupby("area")[figures].mean(),
        "Totals, by disease": pd.concat(totals).groupby("disease", sort=False)[figures].mean(),
    }
    if validate:
        rows = pd.concat(validations).eval("covered = rows * coverage")
        sums = rows.groupby("measure")[["rows", "covered"]].sum()
        sums.loc["all"] = sums.sum()
        tables["Held-out rows"] = sums.assign(coverage=sums.pop("covered") / sums.rows)
    for title, table in tables.items():
        print(f"{title}\n{table.round(3)}\n")


def growth(database: Path) -> None:
    """In processor seconds. The first line includes the loading of the kernels."""
    for regions in (2, 10, 100):
        import_world(World(DISEASES["late onset"], np.random.default_rng(1), regions), database)
        began = time.process_time()
        dismod_py.estimate(database, threads=1)
        estimated = time.process_time()
        dismod_py.validate(database, threads=1)
        seconds = estimated - began, time.process_time() - estimated
        print("{:,} countries: estimate {:.1f} s, validate {:.1f} s".format(5 * regions, *seconds))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--diseases", nargs="+", choices=DISEASES, default=list(DISEASES))
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3, 4, 5])
    parser.add_argument("--no-validate", action="store_true")
    parser.add_argument("--growth", action="store_true")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if given.growth:
            growth(Path(folder) / "model.db")
        else:
            accuracy(given.diseases, given.seeds, not given.no_validate, Path(folder) / "model.db")
