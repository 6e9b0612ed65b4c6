"""`export` of a grid, and the choice between results."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from support import sql

import dismod_py
from dismod_py import DismodWarning, InputError, UsageError


@pytest.mark.parametrize("results", ["known_fit", "known_estimate"])
def test_a_grid_has_every_place_and_sex_and_the_closed_form(request, known, results):
    frame = dismod_py.export(
        request.getfixturevalue(results), years=[2005, 2010], ages=[60, 65, 70]
    )
    assert len(frame) == 3 * 3 * 3 * 2 * 2
    assert set(frame["integrand"]) == {"Sincidence", "prevalence", "mtexcess"}
    assert set(zip(frame["time_lower"], frame["time_upper"], strict=True)) == {
        (2005, 2006),
        (2010, 2011),
    }
    rows = frame.query("integrand == 'prevalence' and node == 'north' and time_lower == 2010")
    female, both, male = rows.query("age_lower == 60").sort_values("sex")["fit"]
    for value, sex in ((female, -0.5), (male, 0.5)):
        truth = quad(lambda age, sex=sex: known.prevalence("north", sex, age), 60, 65)[0] / 5
        assert value == pytest.approx(truth, rel=0.003 if results == "known_fit" else 0.03)
    assert both == pytest.approx((female + male) / 2, rel=1e-3)


def test_a_wide_group_is_weighted_by_the_population(known_estimate, known_fit_apart, known):
    people = known.population().query("location == 'south' and sex == 'Male' and year == 2010")
    shares = known.prevalence("south", 0.5, known.STARTS + 2.5)
    chosen = "integrand == 'prevalence' and node == 'south' and sex == 0.5"
    [value] = dismod_py.export(known_estimate, ages=[0, 100]).query(chosen)["fit"]
    assert value == pytest.approx(np.average(shares, weights=people["population"]), rel=0.03)
    with pytest.warns(DismodWarning, match="no population"):
        dismod_py.export(known_fit_apart, ages=[0, 100])


@pytest.fixture
def known_fit_apart(_known_fit):
    """Only to be read."""
    return _known_fit


def test_after_estimate_each_place_gets_the_avgint_rows_above_it(known_estimate):
    sql(known_estimate, "delete from avgint where node_name != 'All' or age_lower != 60")
    frame = dismod_py.export(known_estimate)
    grid = dismod_py.export(known_estimate, years=[2000, 2005, 2010], ages=[60, 65])
    both = frame.merge(grid, on=["integrand", "node", "sex", "time_lower"])
    assert len(both) == len(frame) and set(frame["node"]) == {"All", "north", "south"}
    np.testing.assert_allclose(both["upper_x"], both["upper_y"], 1e-6)


@pytest.mark.parametrize("grid", [{}, {"ages": [40, 45]}])
def test_export_writes_the_draws_behind_its_intervals(known_fit, tmp_path, grid):
    sql(known_fit, "insert into avgint values (0, 8, 1, 0, null, 50, 50, 2000, 2000, 0.5)")
    frame = dismod_py.export(known_fit, draws=tmp_path / "d.csv", **grid)
    draws = pd.read_csv(tmp_path / "d.csv")
    assert draws["node"].tolist() == frame["node"].tolist()
    limits = np.quantile(draws.filter(regex="^draw_"), [0.025, 0.975], axis=1)
    np.testing.assert_allclose(limits.T, frame[["lower", "upper"]], 1e-8)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"ages": [50]}, "2 to 1000 edges"),
        ({"ages": [-5, 5]}, "between 0"),
        ({"years": []}, "empty"),
    ],
)
def test_a_bad_grid_gets_a_remedy(known_fit, options, said):
    with pytest.raises(UsageError, match=said):
        dismod_py.export(known_fit, **options)


def test_a_year_beyond_the_model_is_said_to_be_extrapolated(known_estimate):
    with pytest.warns(DismodWarning, match="2030 are extrapolated"):
        dismod_py.export(known_estimate, years=2030, ages=[0, 5])


def test_a_current_estimate_is_preferred_and_a_stale_one_never_used(known_estimate, run, tmp_path):
    def used(*flags):
        status, out, err = run(
            known_estimate, "export", tmp_path / "e.csv", "--ages", "0,5", *flags
        )
        return (out.split("`")[1] if status == 0 else None), err

    assert "no current results of `cascade`" in used("--from", "cascade")[1]
    assert run(known_estimate, "fit", "both")[0] == 0
    assert [used(*flags)[0] for flags in ([], ["--from", "fit"])] == ["estimate", "fit"]
    sql(known_estimate, "update data set meas_value = 2 * meas_value where data_id = 0")
    assert run(known_estimate, "init", "+", "fit", "both")[0] == 0
    source, warning = used()
    assert (source, "changed since `estimate` ran" in warning) == ("fit", True)
    assert used("--from", "estimate")[0] is None
    dismod_py.init(known_estimate)
    with pytest.raises(InputError, match="Run it again"):
        dismod_py.export(known_estimate)
