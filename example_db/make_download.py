"""Write gbd/download.csv: simulated numbers for an imagined country, laid out as a download from
the Global Burden of Disease Results Tool. None of them is the GBD's.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

AGES = np.arange(0.125, 100, 0.25)
GROUPS = ["Under 5", *(f"{age} to {age + 4}" for age in range(5, 95, 5)), "95 plus"]
SEXES = {"Female": 0.8, "Male": 1.2}  # relative incidence and mortality
YLDS = "YLDs (Years Lived with Disability)"
# Incidence, case fatality and the disability weight.
DISEASES = {
    "Heart disease": (0.03 / (1 + np.exp((75 - AGES) / 9)), 0.004 * np.exp(0.038 * AGES), 0.08),
    "Diabetes": (0.008 / (1 + np.exp((45 - AGES) / 8)), 0.0005 * np.exp(0.04 * AGES), 0.07),
}


def prevalence(incidence: np.ndarray, fatality: np.ndarray) -> np.ndarray:
    """By steps of P' = (1 - P)(incidence - P * fatality)."""
    proportion, values = 0.0, []
    for onset, dying in zip(incidence, fatality, strict=True):
        step = (1 - proportion) * (onset - dying * proportion) / 4
        values.append(proportion + step / 2)
        proportion += step
    return np.array(values)


def rates(relative: float) -> dict[tuple[str, str], np.ndarray]:
    """By cause and measure, for each person of the whole population."""
    by_cause = {
        ("All causes", "Deaths"): relative * (4e-4 + 2e-5 * np.exp(0.096 * AGES)),
        ("All causes", YLDS): 0.03 + 0.25 * (AGES / 100) ** 2,
    }
    for cause, (incidence, fatality, weight) in DISEASES.items():
        cases = prevalence(relative * incidence, fatality)
        by_cause[cause, "Incidence"] = relative * incidence * (1 - cases)
        by_cause[cause, "Prevalence"] = cases
        for measure, each_case in (("Deaths", fatality), (YLDS, weight)):
            by_cause[cause, measure] = each_case * cases
            by_cause["All causes", measure] += each_case * cases
    return by_cause


def rows() -> Iterator[tuple]:
    for sex, relative in SEXES.items():
        by_cause = rates(relative)
        people = 30_000 / 4 * np.exp(-np.cumsum(by_cause["All causes", "Deaths"]) / 4)
        sizes = people.reshape(len(GROUPS), -1).sum(axis=1)
        for (cause, measure), rate in by_cause.items():
            numbers = (people * rate).reshape(len(GROUPS), -1).sum(axis=1)
            for age, number, size in zip(GROUPS, numbers, sizes, strict=True):
                for metric, value in (("Number", number), ("Rate", 1e5 * number / size)):
                    labels = measure, "Simulated country", sex, age, cause, metric, 2019
                    yield *labels, value, 1.1 * value, 0.9 * value


def make(folder: Path) -> None:
    columns = ["measure", "location", "sex", "age", "cause", "metric", "year"]
    table = pd.DataFrame(rows(), columns=[*columns, "val", "upper", "lower"])
    folder.mkdir(exist_ok=True)
    table.to_csv(folder / "download.csv", index=False, float_format="%.6g", lineterminator="\n")


if __name__ == "__main__":
    make(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).with_name("gbd"))
