"""The command: what it prints and stores, and what it refuses."""

import numpy as np
import pytest
from accuracy import import_world, score_curves, score_totals
from literature import DISEASES, World
from reviews import literature, load
from support import snapshot, sql

import dismod_py


@pytest.fixture
def review(path):
    return load(path, literature()[0])


def test_it_prints_its_doubts_first_and_then_what_it_learned(review, run):
    status, out, err = run(review, "estimate", "--draws", 50)
    assert (status, err) == (0, "")
    expected = [
        "estimate: 7 places, from 72 rows of 18 studies, with 50 draws",
        "Before you use the results:\n- The estimates of prevalence rest on remission",
        "The spread between studies, beyond sampling error, is 1",
        "The spread between places, such as P0, is",
        "It assumed:",
    ]
    positions = [out.index(text) for text in expected]
    assert positions == sorted(positions)


def test_the_results_depend_on_the_seed_and_not_on_the_threads(review):
    def stored(threads):
        dismod_py.estimate(review, draws=50, threads=threads)
        return snapshot(review)["estimate_array"]

    assert (first := stored(1)) == stored(3)
    dismod_py.set_option(review, "random_seed", "7")
    assert stored(1) != first


@pytest.mark.parametrize(
    ("change", "flags", "said"),
    [
        ("select 1", ["--draws", 5], "at least 20"),
        ("select 1", ["--draws", 10**9], "use `cascade`"),
        ("update data set hold_out = 1", [], "nothing to fit"),
        ("update rate set lower = 0.1, upper = 0.1", [], "every rate that the data measure"),
    ],
)
def test_a_refusal_leaves_the_last_estimate_whole(review, run, change, flags, said):
    dismod_py.estimate(review, draws=20)
    sql(review, change)
    before = snapshot(review)
    status, _, err = run(review, "estimate", *flags)
    assert (status, said in err, snapshot(review)) == (1, True, before)


@pytest.mark.parametrize("command", ["estimate", "validate"])
def test_twenty_tables_are_pointed_to_their_own_commands(fresh, run, command):
    status, _, err = run(fresh, command)
    assert (status, "`fit both`, or `cascade`" in err) == (1, True)


def test_damaged_draws_are_refused(review):
    dismod_py.estimate(review, draws=20)
    sql(review, "update estimate_array set content = zeroblob(200) where name = 'parents'")
    with pytest.raises(dismod_py.InputError, match="Run `estimate` again"):
        dismod_py.export(review, years=2020, source="estimate")


def test_a_simulated_literature_gives_back_its_world(path):
    world = World(DISEASES["outlying studies"], np.random.default_rng(1))
    with_data = import_world(world, path)
    dismod_py.estimate(path, draws=300)
    curves, totals = score_curves(world.truth(), path), score_totals(world.truth(), path)
    assert curves.error[curves.country.isin(with_data)].mean() < 0.2
    assert curves.coverage.mean() > 0.87
    assert curves.width.mean() < 1.3
    assert totals.query("area == 'world'").coverage.all()
