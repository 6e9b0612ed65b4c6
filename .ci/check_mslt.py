"""Reproduce the recorded life tables through the command line: check_mslt.py FOLDER."""

import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd

SETTINGS = """
start_year = 2011
max_age = 110
trend_years = 15
acmr_trend_hold = "cohort"
disease_trend_hold = "age"
"""
KEYS = ("disease", "year_of_birth", "sex", "age", "year")


def change(target: str, scale: float, disease: str = "") -> str:
    named = f'disease = "{disease}"\n' * bool(disease)
    return f'[[intervention.change]]\ntarget = "{target}"\nscale = {scale}\n{named}'


def policy(kind: str) -> str:
    return f'[[intervention.policy]]\nrisk_factor = "tobacco"\nkind = "{kind}"\n'


def scenarios(data: Path) -> dict[str, tuple[str, list[str], str, str]]:
    """Each one's population, diseases, further settings and intervention."""
    every = sorted(
        {*pd.read_csv(data / "non_maori/chronic.csv")["disease"], "LRTI"} - {"Type2Diabetes"}
    )
    affected = f"[risk_factor.tobacco]\ndiseases = {[d for d in every if d != 'ColorectalCancer']}"
    fewer = change("incidence", 0.95, "CHD")
    mixed = change("incidence", 0.5, "LungCancer") + change("incidence", 1.2, "ColorectalCancer")
    mixed += (
        change("mortality", 0.7, "LRTI")
        + change("disability_rate", 0.9, "LRTI")
        + change("acmr", 0.98)
    )
    return {
        "1_acmr": ("non_maori", [], "", change("acmr", 0.95)),
        "2_chd": ("non_maori", ["CHD"], "", fewer),
        "2b_chd_simplified": ("non_maori", ["CHD"], 'simplified = ["CHD"]', fewer),
        "3_mixed": ("maori", ["LungCancer", "ColorectalCancer", "LRTI"], "", mixed),
        "4_eradication": ("non_maori", every, affected, policy("eradication")),
        "5_free_generation": ("maori", ["COPD"], "", policy("free_generation")),
        "6_tax": ("non_maori", ["CHD", "LungCancer", "LRTI"], "", policy("price")),
    }


def our_tables(database: Path) -> dict[str, pd.DataFrame]:
    names = ("life_table", "disease", "exposure", "summary")
    with closing(sqlite3.connect(database)) as connection:
        tables = {name: pd.read_sql(f"select * from mslt_{name}", connection) for name in names}
    cohorts = (
        tables["summary"].query("level == 'cohort'").set_index(["year_of_birth", "sex", "measure"])
    )
    arms = cohorts["value"].unstack(), cohorts["bau"].unstack().add_prefix("bau_")
    return tables | {"cohort_totals": pd.concat(arms, axis=1).reset_index()}


def worst_error(computed: pd.DataFrame, expected: pd.DataFrame) -> float:
    """Over the tolerance, relative 1e-8 plus absolute 1e-11. NaN for a missing row."""
    keys = [key for key in KEYS if key in expected]
    ours = expected[keys].merge(computed, "left", keys, validate="1:1")
    wanted = expected.drop(columns=keys)
    errors = np.abs(ours[wanted.columns].to_numpy(float) - wanted.to_numpy())
    return float(np.max(errors / (1e-11 + 1e-8 * np.abs(wanted.to_numpy()))))


def stated_gains(readme: Path, name: str) -> list[float]:
    [line] = [line for line in readme.read_text().splitlines() if line.startswith(f"| {name} |")]
    return [float(cell) for cell in line.split("|")[-3:-1]]


def main(folder: Path) -> int:
    cases, failed = scenarios(folder / "data"), 0
    for name, (population, diseases, settings, intervention) in cases.items():
        with tempfile.TemporaryDirectory() as scratch:
            database, scenario = Path(scratch, "life.db"), Path(scratch, "scenario.toml")
            text = (
                f'{SETTINGS}diseases = {diseases}\n{settings}\n[[intervention]]\nname = "{name}"\n'
            )
            scenario.write_text(text + intervention)
            inputs = folder / "data" / population
            words = ["mslt", "load", str(inputs), "+", "mslt", "run", str(scenario)]
            subprocess.run(
                [sys.executable, "-m", "dismod_py", database, *words],
                check=True,
                stdout=subprocess.DEVNULL,
            )
            tables = our_tables(database)
        files = sorted((folder / "expected" / name).glob("*.csv"))
        errors = {file.stem: worst_error(tables[file.stem], pd.read_csv(file)) for file in files}
        gains = tables["summary"].query("level == 'overall'").set_index("measure")["gain"]
        ratios = gains[["person_years", "HALY"]].to_numpy() / stated_gains(
            folder / "expected/README.md", name
        )
        errors["gains"] = float(np.abs(ratios - 1).max() / 1e-6)
        passed = len(files) >= 2 and all(error <= 1 for error in errors.values())
        failed += not passed
        print("ok  " if passed else "FAIL", name, {k: float(f"{v:.2g}") for k, v in errors.items()})
    print(f"mslt: {len(cases) - failed} passed, {failed} failed")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
