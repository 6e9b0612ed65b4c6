"""Measures that contradict each other are found before any fit. Data are simulated."""

import numpy as np
import pandas as pd
import pytest
from simulated_sheets import CHI, IOTA, STARTS, literature, prevalence, rows

import dismod_py

INCIDENCE, EXCESS = rows("incidence", IOTA), rows("excess mortality", CHI)


def cases(factor=1.0, **more):
    return rows("prevalence", lambda age: factor * prevalence(age), **more)


def deaths(factor=1.0):
    return rows("cause-specific mortality", lambda age: factor * CHI * prevalence(age))


def contradictions(path, sheets, **flags):
    dismod_py.import_data(path, pd.concat(sheets, ignore_index=True), **flags)
    return [finding for finding in dismod_py.check(path) if finding.kind == "contradiction"]


@pytest.mark.parametrize(
    ("sheets", "flags", "words"),
    [
        ([INCIDENCE, cases(12)], {}, "incidence can supply, even if no case ever ended"),
        ([INCIDENCE, cases(5), EXCESS], {}, "incidence can supply, given how soon cases end"),
        ([INCIDENCE, cases()], {"assume": {"duration": 1}}, "given how soon cases end"),
        ([INCIDENCE, cases(0.1), EXCESS], {}, "times the measured prevalence"),
        ([INCIDENCE, deaths(20)], {}, "as many people die of the disease"),
        ([cases(), EXCESS, deaths(5)], {}, "about 5 times the prevalence times the excess"),
        ([cases(), EXCESS, deaths(0.01)], {}, "about 100 times the cause-specific mortality"),
        ([deaths(), rows("all-cause mortality", 5e-4)], {}, "above that from all causes"),
    ],
)
def test_each_kind_of_contradiction(path, sheets, flags, words):
    [finding] = contradictions(path, sheets, **flags)
    assert words in finding.message


@pytest.mark.parametrize(
    "sheets",
    [
        pytest.param([INCIDENCE, cases(), EXCESS, deaths()], id="consistent"),
        pytest.param([INCIDENCE, cases(2), EXCESS], id="a biased study"),
        pytest.param([INCIDENCE, cases(0.01)], id="cases may end at any rate"),
        pytest.param(
            [rows("incidence", 1e-5), rows("prevalence", 0.01, np.arange(0, 90, 5), 5)],
            id="from birth",
        ),
        pytest.param(
            [rows("incidence", IOTA / 5, STARTS[2:]), cases(starts=STARTS[2:4])], id="early onset"
        ),
        pytest.param(
            [rows("incidence", IOTA / 5, STARTS[:1], 90), cases()], id="a row of all ages"
        ),
        pytest.param(
            [rows("incidence", 0.3), rows("remission", 26), rows("prevalence", 0.0114)], id="acute"
        ),
        *(pytest.param([literature(seed, studies=4, bias=0.4)], id="scatter") for seed in range(3)),
    ],
)
def test_what_can_be_true_is_no_contradiction(path, sheets):
    assert contradictions(path, sheets, per=1) == []


def test_a_contradiction_in_one_place_names_it(path):
    sheets = [INCIDENCE.assign(location=place) for place in "ABCDEF"]
    sheets += [cases(location=place) for place in "ABCDEF"]
    sheets[2] = rows("incidence", IOTA / 100, location="C")
    [finding] = contradictions(path, sheets)
    assert "That is so in 'C' (" in finding.message
    assert finding.rows == tuple(range(8 * len(STARTS), 9 * len(STARTS)))
