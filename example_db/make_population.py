"""Write population/: a simulated population for the life table, with one risk factor, smoking."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

SEXES = {"female": 1.0, "male": 1.4}  # relative mortality
AGES = np.arange(101)


def by_sex_and_age(**columns: object) -> pd.DataFrame:
    return pd.concat([pd.DataFrame({"sex": sex, "age": AGES, **columns}) for sex in SEXES])


def tables() -> dict[str, pd.DataFrame]:
    all_cause = by_sex_and_age(
        acmr=0.0004 + 0.00005 * np.exp(0.09 * AGES),
        acmr_trend=-0.01,
        yld_rate=0.02 + 0.3 * (AGES / 100) ** 2,
        cost_per_year=1000 + 50 * AGES,
        cost_last_year=20000,
    )
    all_cause["acmr"] *= all_cause["sex"].map(SEXES)
    cohorts = by_sex_and_age(population=np.round(50_000 * np.exp(-((AGES / 80) ** 4))))
    current, former = (
        0.25 * (AGES > 20) * np.exp(-(AGES - 20) / 60),
        0.005 * np.maximum(AGES - 20, 0),
    )
    quitters = {f"quit_{k}": former / 10 for k in range(6)} | {"quit_6": 0.4 * former}
    return {
        "cohorts": cohorts[cohorts["age"] % 5 == 2],
        "all_cause": all_cause,
        "acute": by_sex_and_age(
            disease="pneumonia", mortality=2e-6 * np.exp(0.09 * AGES), disability_rate=0.0005
        ),
        "smoking_prevalence": by_sex_and_age(
            never=1 - current - former, current=current, **quitters
        ),
        "smoking_rates": by_sex_and_age(uptake=0.25 * (AGES == 20), cessation=0.02),
        "smoking_disease_rr": by_sex_and_age(
            disease="pneumonia", rr_current=2.0, rr_quit=2.0, decay=0.3, rr_final=1.0
        ),
    }


def make(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for name, table in tables().items():
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.6g", lineterminator="\n")


if __name__ == "__main__":
    make(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).with_name("population"))
