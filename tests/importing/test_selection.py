"""Picking rows, and the warnings of rows that may not belong together."""

import pandas as pd
import pytest
from sheets import HEAD, data, lines

import dismod_py

STAGES = lines(
    f"stage,stage_id,row,{HEAD}",
    *(
        (stage, code, 10 * code + k, "prevalence", f"{k}0-{k}9", year, code / 10, 0.01)
        for code, stage in enumerate(["early", "late", "late, wet"], 1)
        for k, year in ((5, 2000), (6, 2010))
    ),
).replace("late, wet", '"late, wet"')


def test_an_unused_column_that_tells_rows_apart_is_named_once(load):
    status, _, error = load(STAGES)
    assert status == 0
    assert error.count("warning") == 1
    assert "--where stage=VALUE" in error


@pytest.mark.parametrize(
    ("picks", "expected"),
    [
        (["Stage=LATE"], [(0.2, 50), (0.2, 60)]),
        (["stage=late, wet", "year=2010.0"], [(0.3, 60)]),
        (["stage=early", "year=2000", "year=2010"], [(0.1, 50), (0.1, 60)]),
    ],
)
def test_where(load, path, picks, expected):
    assert load(STAGES, *(f"--where={pick}" for pick in picks))[::2] == (0, "")
    assert data(path, "meas_value, age_lower") == expected


@pytest.mark.parametrize(
    ("pick", "message"),
    [
        ("stage=erly", "Did you mean 'early'"),
        ("stag=late", "no column 'stag'"),
        ("late", "COLUMN="),
    ],
)
def test_a_wrong_where_is_refused(load, pick, message):
    status, _, error = load(STAGES, "--where", pick)
    assert status == 1
    assert message in error


def test_repeated_rows_are_kept_with_a_warning_or_dropped(path):
    row = {"measure": "prevalence", "age": 5, "year": 2000, "mean": 0.1, "se": 0.01}
    frame = pd.DataFrame([row, row | {"se": 0.02}, row, row | {"year": 1990}])
    with pytest.warns(dismod_py.DismodWarning, match=r"repeats 1 row .*line 2.*--drop-duplicates"):
        assert dismod_py.import_data(path, frame).rows == 4
    result = dismod_py.import_data(
        path, frame, drop_duplicates=True, where={"year": [2000]}, overwrite=True
    )
    assert result.left_out == {2: "it repeats an earlier row", 3: "--where picks another year"}


def test_deaths_of_all_causes_are_all_cause_mortality(load, path):
    causes = ("Gout", "All causes")
    rows = (f"{m},5,2000,0.1,0.01,{cause}" for cause in causes for m in ("deaths", "prevalence"))
    assert load(lines(f"{HEAD},cause", *rows))[::2] == (0, "")
    assert data(path, "integrand_name") == [("mtspecific",), ("prevalence",), ("mtall",)]


@pytest.mark.parametrize(("everyone", "expected"), [(3000, []), (3300, [(0, 0, 100)])])
def test_a_row_that_sums_others_is_left_out(load, path, everyone, expected):
    groups = (("0-49", 10, 1000), ("50+", 100, 500), ("all ages", 110, 1500))
    rows = [(sex, *group) for sex in ("male", "female") for group in groups]
    rows += [("both", "0-49", 20, 2000), ("both", "50+", 200, 1000), ("both", "all", 220, everyone)]
    assert load(lines("sex,age,cases,n", *rows), "--measure", "prevalence")[::2] == (0, "")
    finest = [(sex, *ages) for sex in (0.5, -0.5) for ages in ((0, 50), (50, 100))]
    assert data(path, "sex, age_lower, age_upper") == finest + expected


def test_the_proposed_command_picks_a_stage_and_drops_repeats(load):
    text = lines("stage,age,cases,n", "early,50,30,100", "early,50,30,100", "late,50,3,100")
    command = load(text)[2].splitlines()[-1]
    assert command.endswith("--measure prevalence --where stage=early --drop-duplicates")
