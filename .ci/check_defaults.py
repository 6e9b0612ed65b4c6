"""Compare the default model with models made by hand: check_defaults.py SHARED [BENCH ...]."""

import contextlib
import io
import lzma
import shutil
import sqlite3
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import dismod_py

NINE = ("node", "rate", "integrand", "data", "avgint", "mulcov", "covariate", "weight", "option")
POINTS = "join age using (age_id) join time using (time_id)"


def cut_down(full: Path, nine: Path) -> None:
    """Keep the nine tables, without what `init` supplies, and turn omega into mtother data."""
    with contextlib.closing(sqlite3.connect(full)) as connection:
        tables = {name: pd.read_sql(f"select * from {name}", connection) for name in NINE}
        tables["weight"] = pd.read_sql(
            f"select weight_id, weight_name, age, time, weight from weight_grid {POINTS} "
            "join weight using (weight_id)",
            connection,
        )
        omega = pd.read_sql(
            f"select age, time, const_value from smooth_grid {POINTS} "
            "join rate on smooth_id = parent_smooth_id where rate_name = 'omega'",
            connection,
        )
    mtother = len(tables["integrand"])
    tables["integrand"].loc[mtother] = [mtother, "mtother", 0.0]
    life_table = {
        **{f"{axis}_{end}": omega[axis] for axis in ("age", "time") for end in ("lower", "upper")},
        "meas_value": omega["const_value"],
        "meas_std": omega["const_value"] / 20,
        "integrand_id": mtother,
        "node_id": tables["node"].query("parent.isna()")["node_id"].item(),
    }
    data = pd.concat([tables["data"], pd.DataFrame(life_table)])
    tables["data"] = data.drop(columns=["data_id", "density_id", "eta", "nu", "subgroup_id"])
    tables["rate"] = tables["rate"].query("parent_smooth_id.notna()")[["rate_id", "rate_name"]]
    tables["mulcov"] = tables["mulcov"][["mulcov_type", "rate_id", "integrand_id", "covariate_id"]]
    tables["integrand"] = tables["integrand"].drop(columns="minimum_meas_cv")
    tables["option"] = tables["option"][:0]
    with contextlib.closing(sqlite3.connect(nine)) as connection:
        for name, table in tables.items():
            table.to_sql(name, connection, index=False)


def predictions(path: Path) -> pd.DataFrame:
    with contextlib.redirect_stdout(io.StringIO()):
        fit = dismod_py.fit(path, "both")
    if not fit.converged:
        raise SystemExit(f"FAIL {path.name}: {fit.message}")
    print(f"     {path.name}: {fit.iterations} iterations, {fit.seconds:.1f} s")
    return dismod_py.predict(path)


def bench_error(shared: Path, name: str, scratch: Path) -> float:
    """The median relative difference between the two models' predictions."""
    full, nine = scratch / f"{name}.db", scratch / f"{name}_nine.db"
    with lzma.open(shared / "bench" / f"{name}.db.xz") as packed, full.open("wb") as file:
        shutil.copyfileobj(packed, file)
    cut_down(full, nine)
    expected, found = (predictions(path)["avg_integrand"].to_numpy() for path in (full, nine))
    return float(np.median(np.abs(found / expected - 1)))


def bristol_error(shared: Path, scratch: Path) -> float:
    """The largest relative difference from the published case fatality at ages 60 to 65."""
    folder, path = shared / "real" / "ihd_england", scratch / "bristol.db"
    wide = pd.read_csv(folder / "ihdengland.csv").query("area == 'Bristol' and gender == 'Male'")
    measures = {"inc": "incidence", "prev": "prevalence", "mort": "cause-specific mortality"}
    long = pd.concat(
        wide[["age", "gender", "area"]].assign(
            measure=measure, cases=wide[f"{stem}_num"], sample_size=wide[f"{stem}_denom"]
        )
        for stem, measure in measures.items()
    )
    with contextlib.redirect_stdout(io.StringIO()):
        dismod_py.import_data(path, long, year=2017)
    published = pd.read_csv(folder / "published_bristol_male_cf.csv")
    rows = pd.DataFrame({"age_lower": published["age"], "age_upper": published["age"] + 1})
    rows = rows.assign(integrand="mtexcess", node="Bristol", time_lower=2017, time_upper=2017)
    with contextlib.closing(sqlite3.connect(path)) as connection:
        rows.to_sql("avgint", connection, if_exists="replace", index=False)
    return float(np.max(np.abs(predictions(path)["avg_integrand"] / published["median"] - 1)))


def main(shared: Path, names: list[str]) -> int:
    with tempfile.TemporaryDirectory() as scratch:
        results = [(name, bench_error(shared, name, Path(scratch)), 0.10) for name in names]
        results.append(("Bristol", bristol_error(shared, Path(scratch)), 0.15))
    for name, error, limit in results:
        print("ok  " if error <= limit else "FAIL", f"{name}: {error:.1%} (limit {limit:.0%})")
    return int(not all(error <= limit for _, error, limit in results))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), sys.argv[2:] or ["small", "medium"]))
