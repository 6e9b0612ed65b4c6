"""Age groups, and the totals among them."""

import math

import numpy as np
import pytest

from dismod_py.files.age_groups import age_limits, totals


@pytest.mark.parametrize(
    ("text", "limits"),
    [
        ("40-44 years", (40, 45)),
        ("95 plus", (95, math.inf)),
        ("Under 5", (0, 5)),
        ("12-23 months", (1, 2)),
        ("[40,45)", (40, 45)),
        ("adults", None),
    ],
)
def test_limits(text, limits):
    assert age_limits(text) == limits


@pytest.mark.parametrize(
    ("groups", "expected"),
    [
        ("B 0-4, B 5-9, B 0-9", ["B 0-9"]),
        ("B 80-84, B 85+, B 80+", ["B 80+"]),
        ("B 70-74, B 70+", []),
        ("B 40-44, B 45-49, B all", ["B all"]),
        ("F 0-4, M 0-4, B 0-4, F 5-9, B 5-9", ["B 0-4"]),
        ("F 0-9, M 0-4, M 5-9, B 0-9", ["B 0-9"]),
        ("B 0-27days, B 1-11months, B <1", ["B <1"]),
        ("F birth, M birth, B birth", ["B birth"]),
    ],
)
def test_totals_are_the_groups_that_finer_ones_cover(groups, expected):
    groups = np.array(groups.split(", "))
    sex = np.array([{"F": -0.5, "M": 0.5, "B": 0.0}[group[0]] for group in groups])
    lower, upper = np.array([age_limits(group[2:]) for group in groups]).T
    assert groups[totals(np.zeros(len(sex), int), sex, lower, upper)].tolist() == expected
    assert not totals(np.arange(len(sex)), sex, lower, upper).any()
