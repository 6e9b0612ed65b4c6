"""Write studies.csv: simulated studies of an imagined disease that begins in youth.

The rates come from the formulas below, and prevalence from a fine integration along each cohort.
"""

import csv
from pathlib import Path

import numpy as np

REGIONS = {
    "North": ("Alder", "Birch", "Cedar"),
    "South": ("Olive", "Palm", "Quince"),
    "West": ("Rowan", "Spruce", "Tamarack"),
}
REGION_EFFECTS = {"North": 0.35, "South": -0.4, "West": 0.05}
SEX_EFFECTS = {"Female": -0.1, "Male": 0.1}
GROUPS = [(0, 4), (5, 9), (10, 14), (15, 19), (20, 29), (30, 44), (45, 59), (60, 79)]
HEADER = (
    *("region_name", "location_name", "sex", "age_start", "age_end", "year_start", "year_end"),
    *("measure", "mean", "standard_error", "source"),
)


def incidence(age: np.ndarray, year: np.ndarray) -> np.ndarray:
    return (8e-5 + 2.4e-4 * np.exp(-(((age - 12) / 8) ** 2))) * np.exp(0.02 * (year - 2005))


def excess_mortality(age: np.ndarray) -> np.ndarray:
    return 1.5e-3 * np.exp(0.045 * age)


def other_mortality(age: np.ndarray) -> np.ndarray:
    return 0.02 * np.exp(-3 * age) + 4e-4 + 4e-5 * np.exp(0.092 * age)


def truth(measure: str, ages: tuple[int, int], year: int, effect: float) -> float:
    """The mean over an age group, in the middle of a year."""
    age = np.linspace(ages[0], ages[1] + 1, 41)[1::2]
    if measure == "incidence":
        return float(np.mean(incidence(age, np.array(year + 0.5)))) * np.exp(effect)
    share, step = np.zeros_like(age), age / 200
    for k in np.arange(200) + 0.5:
        # No study is older than 1990, so earlier rates are taken to be those of that year.
        onset = incidence(k * step, np.maximum(year + 0.5 - age + k * step, 1990)) * np.exp(effect)
        share += step * (1 - share) * (onset - excess_mortality(k * step) * share)
    other, excess = other_mortality(age), excess_mortality(age)
    ratio = (other + excess) / (other + excess * share)
    return float(np.mean(share if measure == "prevalence" else ratio))


def write(file: Path) -> None:
    rng, rows = np.random.default_rng(1), []
    places = [(region, name) for region, names in REGIONS.items() for name in names]
    for index, (region, location) in enumerate(places):
        effect = REGION_EFFECTS[region] + rng.normal(0, 0.1)
        for measure in ("incidence", "incidence", "prevalence", "SMR")[: 3 + (index % 3 == 0)]:
            year, cv = int(rng.integers(1990, 2020)), rng.uniform(0.08, 0.2)
            source = f"simulated {measure} study, {location} {year}"
            for sex, shift in SEX_EFFECTS.items():
                for ages in GROUPS[3 * (measure == "SMR") :]:
                    value = truth(measure, ages, year, effect + shift) * rng.lognormal(0, cv)
                    numbers = f"{value:.3g}", f"{value * cv:.2g}"
                    rows.append(
                        [region, location, sex, *ages, year, year, measure, *numbers, source]
                    )
    with file.open("w", encoding="utf-8", newline="") as output:
        csv.writer(output, lineterminator="\n").writerows([HEADER, *rows])


if __name__ == "__main__":
    write(Path(__file__).with_name("studies.csv"))
