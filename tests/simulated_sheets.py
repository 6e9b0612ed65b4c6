"""Sheets of a simulated disease with constant rates, whose prevalence has a closed form."""

import numpy as np
import pandas as pd

IOTA, CHI = 0.002, 0.03
STARTS = np.arange(0, 90, 10)


def prevalence(age, iota=IOTA, chi=CHI):
    odds = iota * np.expm1((iota - chi) * age) / (iota - chi)
    return odds / (1 + odds)


def rows(measure, value, starts=STARTS, width=10, cv=0.03, **more):
    """`value` is a number, or a function of the middle of each age group."""
    values = value(starts + width / 2) if callable(value) else np.full(len(starts), value)
    ages = [f"{start}-{start + width - 1}" for start in starts]
    columns = {"measure": measure, "age": ages, "year": 2010, "mean": values, "se": cv * values}
    return pd.DataFrame(columns | more)


def literature(seed, factors=(), studies=8, bias=0.15):
    """Counts by sex and age in four places. `factors` multiply what a measure's studies find."""
    rng, parts = np.random.default_rng(seed), []
    levels = dict(zip("ABCD", rng.lognormal(0, 0.2, 4), strict=True))
    for measure in ("incidence", "prevalence", "excess mortality"):
        for study in range(studies):
            place, size = "ABCD"[study % 4], int(rng.choice([300, 3000, 30_000]))
            factor = rng.lognormal(0, bias) * dict(factors).get(measure, 1.0)
            for sex, ratio in (("female", 1.0), ("male", 1.3)):
                iota = IOTA * levels[place] * ratio
                true = {"incidence": iota, "prevalence": prevalence(STARTS + 5, iota)}
                cases = rng.poisson(size * factor * true.get(measure, CHI), len(STARTS))
                counted = rows(measure, 1.0, location=place, sex=sex, study=f"{measure} {study}")
                counted = counted.assign(cases=np.minimum(cases, size), sample_size=size)
                parts.append(counted.drop(columns=["mean", "se"]))
    return pd.concat(parts, ignore_index=True)
