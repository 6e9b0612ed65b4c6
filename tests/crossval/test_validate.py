import contextlib

import numpy as np
import pandas as pd
import pytest
from reviews import literature, load
from support import snapshot, sql

import dismod_py
from dismod_py.crossval.results import current_validation
from dismod_py.hierarchy.read_problem import read_tables
from dismod_py.storage.connection import Database


@pytest.fixture
def review(path):
    return load(path, literature()[0])


def stored(path):
    names = "study, place, fold, observed, predicted, lower, upper, covered, log_error"
    return pd.DataFrame(sql(path, f"select {names} from validate_data"), columns=names.split(", "))


def test_held_out_rows_are_covered_as_often_as_stated(path):
    load(path, literature(places=25, studies=6)[0])
    [row] = dismod_py.validate(path).itertuples()
    rows = stored(path)
    assert (row.measure, row.rows, len(rows)) == ("Sincidence", 600, 600)
    assert 0.92 <= row.coverage <= 0.98
    assert row.coverage == pytest.approx(rows.observed.between(rows.lower, rows.upper).mean())
    logs = np.log(rows.predicted / rows.observed)
    assert (row.error, row.bias) == pytest.approx((logs.abs().mean(), logs.mean()), abs=0.005)


@pytest.mark.parametrize("by", ["study", "place"])
def test_a_prediction_never_sees_its_own_study_or_place(path, by):
    sheet, _ = literature()
    dismod_py.validate(load(path, sheet), by=by)
    before = stored(path)
    assert (before.groupby(by).fold.nunique() == 1).all()
    assert before.fold.nunique() == 5
    changed = before[by] == before[by][0]
    sheet.loc[changed, "cases"] *= 8
    result = dismod_py.validate(load(path, sheet), by=by)
    np.testing.assert_allclose(stored(path).predicted[changed], before.predicted[changed])
    assert "prediction: P0-" in result.attrs["surprising"]


def test_the_log_score_prefers_the_model_with_a_covariate_that_matters(path):
    sheet, _ = literature()
    sheet["screened"] = sheet.study.str.endswith("0").astype(int)
    sheet["cases"] *= 1 + sheet.screened
    with_it, without = (
        dismod_py.validate(load(path, sheet, covariates=names)).log_score.item()
        for names in (["screened:incidence"], [])
    )
    assert with_it > without + 0.3


def test_it_changes_no_estimate_and_is_current_until_the_model_changes(review, run):
    def current():
        with contextlib.closing(Database(review)) as database, database.reading():
            return current_validation(database, read_tables(database, "validate").digest)

    dismod_py.estimate(review, draws=20)
    before = snapshot(review)
    status, out, _ = run(review, "validate", "--by", "place")
    assert (status, "coverage" in out, "most surprising studies" in out) == (0, True, True)
    assert before.items() <= snapshot(review).items()
    assert (current().by, len(current().rows)) == ("place", 72)
    sql(review, "update data set hold_out = 1 where data_id = 0")
    assert current() is None


def test_threads_and_a_cluster_give_the_same_numbers(review):
    import distributed

    dismod_py.validate(review, threads=1)
    expected = snapshot(review)
    dismod_py.validate(review, threads=3)
    assert snapshot(review) == expected
    where = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **where) as cluster:
        dismod_py.validate(review, scheduler=cluster.scheduler_address)
    assert snapshot(review) == expected


@pytest.mark.parametrize(
    ("places", "words", "said"),
    [
        (1, [], "need at least 5 studies, but there are 3. Add more."),
        (2, ["--by", "place"], "at least 5 places with data, but there are 2. Use --by study."),
        (2, ["--by", "year"], "cannot hold out by 'year'"),
        (2, ["--scheduler", "nonsense://127.0.0.1"], "No dask scheduler answers"),
    ],
)
def test_bad_input(path, run, places, words, said):
    before = snapshot(load(path, literature(places)[0]))
    status, _, err = run(path, "validate", *words)
    assert (status, said in err, snapshot(path)) == (1, True, before)


def test_a_measure_of_one_study_is_still_predicted(path):
    sheet, _ = literature()
    sheet.loc[sheet.study == "P0-0", ["measure", "cases"]] = "remission", 5000
    result = dismod_py.validate(load(path, sheet)).set_index("measure")
    assert result.rows.to_dict() == {"Sincidence": 68, "remission": 4}
    assert np.isfinite(result.to_numpy()).all()
