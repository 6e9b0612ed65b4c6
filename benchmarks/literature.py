"""Simulated diseases, and a literature about each that is as uneven as a real one.

Nothing here comes from the model behind `estimate`. Places differ in level, in the age of onset,
in the sex ratio and in trend; studies have a bias that also changes with age; and the equation of
the disease is solved by small steps of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dismod_py.common.arrays import Floats

STEP = 0.1
AGES = np.arange(STEP / 2, 100, STEP)
BIRTHS = np.arange(1885.0, 2026.0, 4.0)
GROUPS = range(0, 100, 5)
SEXES = ("Female", "Male")
YEAR = 2015

Curve = Callable[[Floats], Floats]


def through(*points: tuple[float, float]) -> Curve:
    """A smooth rate through these ages and values."""
    from scipy.interpolate import PchipInterpolator

    ages, values = np.array(points).T
    log_rate = PchipInterpolator(ages, np.log(values))
    return lambda age: np.exp(log_rate(np.clip(age, ages[0], ages[-1])))


@dataclass(frozen=True)
class Disease:
    incidence: Curve
    excess_mortality: Curve
    studies: dict[str, int]  # by measure
    remission: Curve = np.zeros_like
    at_birth: float = 0.0
    ages: tuple[int, int] = (0, 100)  # that studies look at
    sample: float = 5e3  # a typical survey
    study_spread: float = 0.2
    place_spread: float = 0.3
    outlying: float = 0.0  # the share of studies that are off by a factor of three to six
    as_intervals: bool = False
    death_registers: bool = False
    scored: tuple[str, ...] = ("prevalence", "incidence")


DISEASES = {
    "late onset": Disease(
        through((0, 1e-9), (40, 1e-5), (65, 1.2e-3), (85, 5e-3), (100, 4e-3)),
        through((0, 0.005), (60, 0.015), (100, 0.25)),
        {"prevalence": 50, "incidence": 15, "excess mortality": 6},
        ages=(40, 100), sample=3e4,
    ),
    "early onset": Disease(
        through((0, 1e-6), (10, 2e-5), (22, 5e-4), (45, 1.5e-4), (100, 4e-5)),
        through((0, 0.002), (40, 0.006), (100, 0.1)),
        {"prevalence": 45, "incidence": 25, "remission": 5, "excess mortality": 6},
        remission=through((0, 0.03), (100, 0.01)),
        ages=(10, 80), sample=8e4, study_spread=0.35, place_spread=0.15, as_intervals=True,
    ),
    "short episodes": Disease(
        through((0, 0.5), (3, 0.25), (15, 0.04), (55, 0.05), (100, 0.2)),
        through((0, 0.02), (10, 0.002), (100, 0.2)),
        {"prevalence": 40, "incidence": 30, "remission": 6, "excess mortality": 3},
        remission=through((0, 12.0), (100, 7.0)),
        sample=2e4, place_spread=0.45,
    ),
    "congenital": Disease(
        through((0, 1e-12), (100, 1e-12)),
        through((0, 0.15), (3, 0.01), (25, 0.008), (100, 0.3)),
        {"prevalence": 60, "excess mortality": 8},
        at_birth=0.002, ages=(0, 60), sample=3e5, study_spread=0.15, scored=("prevalence",),
    ),
    "outlying studies": Disease(
        through((0, 1e-6), (25, 8e-4), (60, 0.012), (100, 0.008)),
        through((0, 0.003), (50, 0.006), (100, 0.08)),
        {"prevalence": 80, "incidence": 8, "excess mortality": 5},
        ages=(20, 90), study_spread=0.15, outlying=0.1,
    ),
    "often fatal": Disease(
        through((0, 1e-7), (35, 3e-5), (70, 2.5e-3), (100, 3e-3)),
        through((0, 0.15), (60, 0.3), (100, 0.9)),
        {"prevalence": 12, "incidence": 35, "remission": 3},
        remission=through((0, 0.1), (100, 0.06)),
        ages=(30, 90), sample=2e5, study_spread=0.12, place_spread=0.4, death_registers=True,
    ),
}  # fmt: skip


class World:
    """The true rates and the people of countries within regions."""

    def __init__(self, disease: Disease, rng: np.random.Generator, regions: int = 5) -> None:
        self.disease, self.rng = disease, rng
        region = np.repeat(np.arange(regions), 5)
        self.places = pd.DataFrame({"region": [f"Region {k + 1}" for k in region]})
        self.places["country"] = [f"Country {k + 1}" for k in range(len(region))]
        self.places["risk"] = rng.normal(size=len(region)).round(3)

        def by_place(spread: float) -> Floats:
            return rng.normal(0, spread, (len(region), 1, 1))

        level = rng.normal(0, disease.place_spread, regions)[region] + 0.2 * self.places.risk
        male = np.array([-0.5, 0.5])[:, None]
        self._level = level.to_numpy()[:, None, None] + by_place(disease.place_spread)
        self._level = self._level + male * (rng.normal(0, 0.3) + by_place(0.05))
        pace = np.exp(by_place(0.03) + male * rng.normal(0, 0.04))
        self._incidence = disease.incidence(AGES * pace) * np.exp(self._level)
        self._remission = disease.remission(AGES)
        self._trend = rng.normal(0, 0.01) + by_place(0.003)
        self._fatality = disease.excess_mortality(AGES) * np.exp(by_place(0.15) + 0.2 * male)
        self._care = rng.normal(-0.01, 0.005)
        lifespan, growth = 80 + by_place(4) - 5 * male, rng.uniform(0, 0.03, (len(region), 1, 1))
        people = np.exp(-np.exp((AGES - lifespan) / 10) - growth * AGES)
        self.people = people / people.sum(axis=(1, 2), keepdims=True) * 1e7 * np.exp(by_place(1))
        self._prevalence = self._solve()

    def _rates(self, ages: slice, time: Any, places: Any = slice(None)) -> tuple[Floats, ...]:
        """Incidence, remission and excess mortality, by (place, sex, age or time)."""
        years = 30 * np.tanh((time - 2005) / 30)
        incidence = self._incidence[places, :, ages] * np.exp(self._trend[places] * years)
        fatality = self._fatality[places, :, ages] * np.exp(self._care * years)
        return incidence, self._remission[ages], fatality

    def _solve(self) -> Floats:
        """(place, sex, age, birth). Over half a step, the rates are taken as constant."""
        share = self.disease.at_birth * np.exp(self._level) + 0 * BIRTHS
        shares = np.empty((*share.shape[:2], len(AGES), len(BIRTHS)), np.float32)
        for k, age in enumerate(AGES):
            incidence, remission, fatality = self._rates(slice(k, k + 1), BIRTHS + age)
            for half in range(2):
                leaving = incidence + remission + fatality * (1 - share)
                share = share - (incidence / leaving - share) * np.expm1(-leaving * STEP / 2)
                if not half:
                    shares[:, :, k] = share
        return shares

    def counts(self, place: int, measure: str, year: float) -> tuple[Floats, Floats]:
        """The events, and the people that the measure is about, by (sex, age)."""
        birth, share = np.divmod((year + 0.5 - AGES - BIRTHS[0]) / 4, 1)
        cohorts, age, birth = self._prevalence[place], np.arange(len(AGES)), birth.astype(int)
        cases = (1 - share) * cohorts[:, age, birth] + share * cohorts[:, age, birth + 1]
        incidence, remission, fatality = self._rates(slice(None), year + 0.5, place)
        value, among = {
            "prevalence": (cases, 1.0),
            "incidence": (incidence, 1 - cases),
            "remission": (remission, cases),
            "excess mortality": (fatality, cases),
            "cause-specific mortality": (fatality * cases, 1.0),
        }[measure]
        return value * among * self.people[place], among * self.people[place]

    def _rows(
        self, place: int, measure: str, year: int, edges: list[int], by_sex: bool, size: float
    ) -> list[dict[str, object]]:
        """A study's strata, with their true values."""
        cuts = [round(edge / STEP) for edge in edges]
        events, people = (
            np.add.reduceat(x[:, : cuts[-1]], cuts[:-1], axis=1)
            for x in self.counts(place, measure, year)
        )
        region, country, _ = self.places.iloc[place]
        if not by_sex:
            events, people = events.sum(axis=0)[None], people.sum(axis=0)[None]
        return [
            {
                "region": region,
                "country": country,
                "measure": measure,
                "year": year,
                "sex": SEXES[sex] if by_sex else "Both",
                "age": f"{edges[k]}+" if edges[k + 1] == 100 else f"{edges[k]}-{edges[k + 1] - 1}",
                "sample_size": max(round(size * people[sex, k] / people.sum()), 10),
                "true": events[sex, k] / people[sex, k],
                "middle": (edges[k] + edges[k + 1]) / 2,
            }
            for sex, k in np.ndindex(events.shape)
        ]

    def _study(self, place: int, measure: str) -> pd.DataFrame:
        disease, rng = self.disease, self.rng
        youngest, oldest = disease.ages[0] + 5 * rng.choice([0, 0, 1, 2]), disease.ages[1]
        edges = [*range(youngest, oldest - 4, rng.choice([5, 10, 10, 15, 30, 100])), oldest]
        size = {"prevalence": disease.sample, "incidence": 4 * disease.sample}.get(measure, 2000)
        year, by_sex = int(rng.integers(1990, 2021)), rng.random() < 0.6
        rows = pd.DataFrame(self._rows(place, measure, year, edges, by_sex, size * rng.lognormal()))
        rows["screened"] = int(measure == "prevalence" and rng.random() < 0.25)
        bias = rng.normal(0, disease.study_spread) + 0.3 * rows.screened
        if rng.random() < disease.outlying:
            bias += rng.choice([-1, 1]) * np.log(rng.uniform(3, 6))
        slant = rng.normal(0, 0.002) * (rows.middle - rows.middle.mean())
        return rows.assign(true=rows.true * np.exp(bias + slant + rng.normal(0, 0.04, len(rows))))

    def _register(self, place: int) -> pd.DataFrame:
        edges, size = [*range(self.disease.ages[0], 90, 5), 100], self.people[place].sum() / 2
        rows = pd.DataFrame(
            row
            for year in (2000, 2008, 2016)
            for row in self._rows(place, "cause-specific mortality", year, edges, True, size)
        )
        errors = self.rng.normal(0, 0.05) + self.rng.normal(0, 0.02, len(rows))
        return rows.assign(true=rows.true * np.exp(errors), screened=0)

    def literature(self) -> pd.DataFrame:
        """A few countries have most of the studies, and three in ten have none."""
        rng, count, disease = self.rng, len(self.places), self.disease
        interest = rng.gamma(1.0, size=count) * (rng.permutation(count) >= 0.3 * count)
        studies = [
            self._study(place, measure)
            for measure, number in disease.studies.items()
            for place in rng.choice(count, number * count // 25, p=interest / interest.sum())
        ]
        if disease.death_registers:
            studies += [self._register(place) for place in np.flatnonzero(interest > 0.5)]
        rows = pd.concat(study.assign(study=f"Study {k + 1}") for k, study in enumerate(studies))
        size, true = rows.sample_size.to_numpy(), rows.true.to_numpy()
        in_survey = rng.binomial(size, np.minimum(true, 0.95))
        cases = np.where(rows.measure == "prevalence", in_survey, rng.poisson(size * true))
        rows = rows.drop(columns=["true", "middle"])
        if not disease.as_intervals:
            return rows.assign(cases=cases)
        from scipy.special import gammaincinv

        lower, upper = np.nan_to_num(gammaincinv(cases, 0.025)), gammaincinv(cases + 1, 0.975)
        rows = rows.assign(mean=cases / size, lower=lower / size, upper=upper / size)
        return rows.drop(columns="sample_size")

    def _by_group(self, **arrays: Floats) -> pd.DataFrame:
        """From arrays by (place, sex, age)."""
        index = pd.MultiIndex.from_product(
            [self.places.country, SEXES, GROUPS], names=["country", "sex", "age_lower"]
        )
        sums = {name: x.reshape(len(index), -1).sum(axis=1) for name, x in arrays.items()}
        return self.places[["region", "country"]].merge(pd.DataFrame(sums, index).reset_index())

    def population(self) -> pd.DataFrame:
        rows = self._by_group(population=self.people)
        ages = [f"{age}-{age + 4}" for age in rows.pop("age_lower")]
        return rows.assign(age=ages, year=YEAR, population=np.ceil(rows.population))

    def truth(self) -> pd.DataFrame:
        """The events and the people in each country, sex and age group."""
        tables = []
        for measure in self.disease.scored:
            events, people = np.swapaxes(
                [self.counts(place, measure, YEAR) for place in range(len(self.places))], 0, 1
            )
            tables.append(self._by_group(events=events, people=people).assign(measure=measure))
        return pd.concat(tables)
