"""Tiny inputs for the life table."""

import pandas as pd

import dismod_py

CHRONIC = ("incidence", "remission", "case_fatality", "prevalence", "disability_rate")


def by_age(ages=(0,), sexes=("f",), **columns):
    return pd.concat([pd.DataFrame({"sex": sex, "age": ages, **columns}) for sex in sexes])


def inputs(chronic=(), sexes=("f",), **all_cause):
    """1,000 people aged 50, the chronic disease "heart" and the acute disease "flu"."""
    heart = dict(zip(CHRONIC, (0.01, 0.0, 0.1, 0.1, 0.2), strict=True)) | dict(chronic)
    return {
        "cohorts": by_age([50], sexes, population=1000),
        "all_cause": by_age(sexes=sexes, **{"acmr": 0.02, "yld_rate": 0.1} | all_cause),
        "chronic": by_age(sexes=sexes, disease="heart", **heart),
        "acute": by_age(sexes=sexes, disease="flu", mortality=0.001, disability_rate=0.002),
    }


def smoking(risks=(), **rates):
    """Half smoke. The delay is 2 years."""
    relative = {"rr_current": 3, "rr_quit": 2, "decay": 0.5, "rr_final": 1.2} | dict(risks)
    return {
        "smoking_prevalence": by_age(
            never=0.5, current=0.5, quit_0=0, quit_1=0, quit_2=0, quit_3=0
        ),
        "smoking_rates": by_age(**{"uptake": 0, "cessation": 0} | rates),
        "smoking_disease_rr": by_age(disease="heart", **relative),
    }


def change(target, scale, disease=None, **rest):
    return {"target": target, "scale": scale, **({"disease": disease} if disease else {}), **rest}


def compute(tables, intervention=None, threads=None, **settings):
    chosen = [] if intervention is None else [{"name": "it", **intervention}]
    scenario = {"start_year": 2020, "max_age": 60, "intervention": chosen, **settings}
    return dismod_py.mslt_compute(tables, scenario, threads=threads)


def gain(results, measure="HALY"):
    return results["summary"].query("level == 'overall' and measure == @measure")["gain"].item()


def drawn_gains(results, measure="HALY"):
    """Draw 0 first."""
    return results["draw"].query("measure == @measure")["gain"].to_numpy()
