"""The object that notebooks get."""

import numpy as np
import pandas as pd
import pytest

import dismod_py
from dismod_py import UsageError


def test_results_show_a_summary_and_give_tables_draws_and_a_figure(known_estimate, known, tmp_path):
    results = dismod_py.estimates(known_estimate)
    assert repr(results).startswith("Results of `estimate` for All and the 2 places within it")
    assert "<li>" in results._repr_html_()
    table, draws = results.table(years=2010, ages=[60, 65]), results.draws(ages=[60, 65])
    np.testing.assert_allclose(draws.filter(regex="^draw_").median(axis=1), table["median"])
    pd.testing.assert_frame_equal(results.burden(ages=0), dismod_py.burden(known_estimate, ages=0))

    figure = results.plot(["incidence", "prevalence"], places=["north", "south"])
    figure.savefig(tmp_path / "figure.pdf")
    panel = figure.axes[3]
    assert (panel.get_title("left"), panel.get_ylabel()) == ("south, 2010", "Prevalence (%)")
    ages, male = panel.lines[1].get_data()
    np.testing.assert_allclose(male, 100 * known.prevalence("south", 0.5, ages), 0.03, 1e-3)
    with pytest.raises(UsageError, match="Did you mean 'north'"):
        results.plot(places="nort")
