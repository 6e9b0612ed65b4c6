"""Write review/: a simulated systematic review of an imagined chronic disease of later life.

Prevalence follows from the rates below by small steps along each cohort, so it owes nothing to
dismodpy. truth.csv has the numbers of cases that an analysis should find.
"""

import sys
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

REGIONS = {
    "North": ("Alder", "Birch", "Cedar", "Fir"),
    "South": ("Olive", "Palm", "Quince", "Teak"),
    "West": ("Rowan", "Spruce", "Willow", "Yew"),
}
WITHOUT_STUDIES = ("Fir", "Teak")
SEXES = {"Female": -0.12, "Male": 0.12}  # on log incidence
AGES = np.arange(0.125, 100, 0.25)
YEAR = 2020
SMOKING_RATIO = 1.25  # of incidence, for ten more cigarettes a week for each adult
SELF_REPORT_RATIO = 0.6  # the proportion of cases that a survey finds by asking
STUDY_SPREAD = 0.12  # the standard deviation of a study's log error
ILLNESS_YEARS = 0.04  # how long an episode of the short illness lasts
AGE_GROUPS = (
    ((30, 50), (50, 60), (60, 70), (70, 80), (80, 100)),
    ((40, 55), (55, 65), (65, 75), (75, 100)),
    ((18, 45), (45, 65), (65, 100)),
)


@dataclass(frozen=True)
class Country:
    region: str
    name: str
    smoking: float
    effect: float  # on log incidence
    births: float  # a year, of each sex
    growth: float  # of the births, by year

    def people(self, sex: str, year: float) -> np.ndarray:
        """For each year of age."""
        dying = 4e-4 + 3e-5 * np.exp(0.092 * AGES + 1.5 * SEXES[sex])
        born = self.births * np.exp(self.growth * (year - AGES - YEAR))
        return born * np.exp(-np.cumsum(dying) / 4)

    def incidence(self, sex: str) -> np.ndarray:
        return 0.011 * np.exp(self.effect + SEXES[sex]) / (1 + np.exp((66 - AGES) / 9))

    def prevalence(self, sex: str) -> np.ndarray:
        """By steps of P' = (1 - P)(incidence - P * excess mortality)."""
        proportion, values = 0.0, []
        for onset, excess in zip(self.incidence(sex), excess_mortality(), strict=True):
            step = (1 - proportion) * (onset - excess * proportion) / 4
            values.append(proportion + step / 2)
            proportion += step
        return np.array(values)

    def mean(self, measure: str, sex: str, ages: tuple[int, int], year: int) -> float:
        """Over those in the age group who are counted in the measure's denominator."""
        prevalence, people = self.prevalence(sex), self.people(sex, year + 0.5)
        values, weights = {
            "prevalence": (prevalence, people),
            "incidence": (self.incidence(sex), people * (1 - prevalence)),
            "excess mortality": (excess_mortality(), people * prevalence),
        }[measure]
        inside = (ages[0] < AGES) & (ages[1] > AGES)
        return float(np.average(values[inside], weights=weights[inside]))


def excess_mortality() -> np.ndarray:
    return 0.004 * np.exp(0.035 * AGES)


def label(lower: int, upper: int) -> str:
    return f"{lower}+" if upper == 100 else f"{lower}-{upper - 1}"


def countries(rng: np.random.Generator) -> list[Country]:
    made = []
    for (region, names), level in zip(REGIONS.items(), (0.2, -0.25, 0.05), strict=True):
        for name in names:
            smoking = round(rng.uniform(0.5, 4.5), 1)
            effect = level + np.log(SMOKING_RATIO) * (smoking - 2.5) + rng.normal(0, 0.1)
            births, growth = rng.uniform(2e4, 1.2e5), rng.uniform(0, 0.02)
            made.append(Country(region, name, smoking, effect, births, growth))
    return made


def study_rows(rng: np.random.Generator, name: str, country: Country, measure: str) -> list[dict]:
    year, groups = int(rng.integers(2000, YEAR + 1)), AGE_GROUPS[rng.integers(len(AGE_GROUPS))]
    asked = measure == "prevalence" and rng.random() < 0.4
    error = rng.lognormal(0, STUDY_SPREAD) * (SELF_REPORT_RATIO if asked else 1)
    size = rng.uniform(500, 2500) * (10 if measure == "incidence" else 1)
    study = {"study": name, "region": country.region, "country": country.name, "year": year}
    rows = []
    for sex, ages in product(SEXES, groups):
        value, n = error * country.mean(measure, sex, ages, year), round(size * rng.uniform(0.6, 1))
        cases = rng.binomial(n, value) if measure == "prevalence" else rng.poisson(n * value)
        row = {"sex": sex, "age": label(*ages), "measure": measure, "cases": cases}
        rows.append(study | row | {"sample_size": n, "self_report": "yes" if asked else "no"})
    return rows


def sheet(rng: np.random.Generator, places: list[Country]) -> pd.DataFrame:
    studied = [country for country in places if country.name not in WITHOUT_STUDIES]
    plan = [(country, "prevalence") for country in studied * 2]
    plan += [(country, "incidence") for country in studied[::2]]
    plan += [(country, "excess mortality") for country in studied[1::3]]
    studies = (study_rows(rng, f"Simulated {k + 1}", *study) for k, study in enumerate(plan))
    return pd.DataFrame([row for rows in studies for row in rows])


def population(places: list[Country]) -> pd.DataFrame:
    rows = [
        (c.region, c.name, sex, label(5 * k, 5 * k + 5), year, round(people))
        for c, sex, year in product(places, SEXES, (2000, YEAR))
        for k, people in enumerate(c.people(sex, year + 0.5).reshape(20, -1).sum(axis=1) / 4)
    ]
    return pd.DataFrame(rows, columns=["region", "country", "sex", "age", "year", "population"])


def truth(places: list[Country]) -> pd.DataFrame:
    cases = {
        c.name: round(sum(c.people(sex, YEAR + 0.5) @ c.prevalence(sex) / 4 for sex in SEXES))
        for c in places
    }
    return pd.DataFrame({"location": list(cases), "year": YEAR, "cases": list(cases.values())})


def short_illness(rng: np.random.Generator) -> pd.DataFrame:
    """Surveys of another disease: who is ill today? Everyone has 0.5 episodes a year."""
    prevalence = 0.5 / (0.5 + 1 / ILLNESS_YEARS)
    errors = rng.lognormal(0, 0.05, 5)
    rows = [
        (f"Simulated {k + 1}", YEAR, label(*ages), rng.binomial(4000, error * prevalence), 4000)
        for (k, error), ages in product(enumerate(errors), ((5, 15), (15, 45), (45, 100)))
    ]
    return pd.DataFrame(rows, columns=["study", "year", "age", "cases", "sample_size"])


def make(folder: Path) -> None:
    rng = np.random.default_rng(1)
    places = countries(rng)
    tables = {
        "sheet": sheet(rng, places),
        "population": population(places),
        "places": pd.DataFrame([{"country": c.name, "smoking": c.smoking} for c in places]),
        "truth": truth(places),
        "short_illness": short_illness(rng),
    }
    folder.mkdir(exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    make(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).with_name("review"))
