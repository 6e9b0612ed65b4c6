"""Go from the simulated review to estimates, a burden table and a report, in the folder given."""

import sys
from pathlib import Path

import pandas as pd

import dismod_py

REVIEW = Path(__file__).with_name("review")
YEAR = 2020


def analyse(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    database = folder / "review.db"
    dismod_py.import_data(
        database,
        REVIEW / "sheet.csv",
        nodes=["region", "country"],
        covariates="self_report:prevalence",
        population=REVIEW / "population.csv",
        place_covariates=REVIEW / "places.csv",
        overwrite=True,
    )
    print(f"\n{dismod_py.estimate(database, progress=sys.stderr.isatty())}")
    dismod_py.export(database, folder / "estimates.csv", years=YEAR)
    burden = dismod_py.burden(database, folder / "burden.csv", years=YEAR)
    dismod_py.report(database, folder / "report.html")

    cases = burden.query(
        "measure == 'Prevalence' and sex == 'Both' and age == 'All ages' and metric == 'Number'"
    ).set_index("location")
    truth = pd.read_csv(REVIEW / "truth.csv", index_col="location")["cases"].rename("truth")
    table = cases[["val", "lower", "upper"]].join(truth, how="inner")
    print(f"\nCases in {YEAR}, with 95% intervals, beside the truth of the simulation:\n")
    print(table.rename(columns={"val": "estimate"}).map("{:,.0f}".format).to_string())
    print(f"\nOpen {folder / 'report.html'}. Beside it are estimates.csv and burden.csv.")


if __name__ == "__main__":
    analyse(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
