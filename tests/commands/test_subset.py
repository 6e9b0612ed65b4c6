"""hold_out, data_density, bnd_mulcov, depend and old2new."""

import numpy as np
import pytest
from support import column, datum, one_rate, snapshot, sql

import dismod_py

NODES = ("town", "south", "world")


def with_rows(path, sizes, xs=(None,)):
    pairs = zip(NODES, sizes, strict=True)
    data = [datum("mtall", 1, 1, node=node, x=x) for node, size in pairs for x in xs * size]
    return one_rate(path, data, options={"random_seed": 1})


def kept(path):
    query = "select node_id, total(1 - s.hold_out) from data join data_subset s using (data_id)"
    counts = dict(sql(path, f"{query} group by 1"))
    return [counts.get(node, 0) for node in (3, 2, 0)]


@pytest.mark.parametrize(
    ("sizes", "words", "expected"),
    [
        ((5, 6, 7), "10", [4, 3, 3]),
        ((5, 6, 7), "4", [4, 0, 0]),
        ((10, 2, 10), "12.0", [5, 2, 5]),
        ((0, 9, 9), "6", [0, 3, 3]),
        ((5, 6, 7), "100", [5, 6, 7]),
        ((5, 6, 7), "0", [0, 0, 0]),
        ((5, 6, 7), "8 1", [4, 4, 1]),
    ],
)
def test_hold_out_quotas(path, run, sizes, words, expected):
    assert (
        run(with_rows(path, sizes), "hold_out", "mtall", 1)[0] == 0
    )  # which the next call replaces
    assert run(path, "hold_out", "mtall", *words.split())[0] == 0
    assert kept(path) == expected


def test_hold_out_balances_a_covariate_and_skips_rows_that_are_out(path):
    with_rows(path, (0, 0, 10), xs=(-0.5, 0.5, 0.5, None))
    sql(path, "update data set hold_out = 1 where x_0 is null")
    dismod_py.hold_out(path, "mtall", 0, max_fit_parent=8, balance=("x", -0.5, 0.5))
    query = (
        "select x_0, total(1 - s.hold_out) from data join data_subset s using (data_id) group by 1"
    )
    assert sql(path, query) == [(None, 10), (-0.5, 4), (0.5, 4)]


def test_hold_out_chooses_uniformly_and_by_the_seed(path):
    with_rows(path, (0, 0, 4))
    choices = []
    for seed in [*range(1, 61), 1]:
        dismod_py.set_option(path, "random_seed", seed)
        dismod_py.hold_out(path, "mtall", 2, max_fit_parent=2)
        choices.append(column(path, "data_subset", "hold_out"))
    np.testing.assert_array_equal(choices[0], choices[-1])
    np.testing.assert_allclose(np.mean(choices, axis=0), 0.5, atol=0.2)


def test_data_density_sets_and_restores(path, run):
    data = [
        datum("mtall", value, 1, node=node)
        for value, node in [(1, "north"), (2, "world"), (4, "moon")]
    ]
    data += [datum("mtall", 0.5, None, "binomial", sample_size=9), datum("mtwith", 1, 1)]
    dismod_py.init(one_rate(path, data))
    before, query = snapshot(path), "select density_id, eta, nu from data_subset"
    dismod_py.data_density(path, "mtall", "log_students", eta_factor=0.5, nu=4)
    assert sql(path, query) == [(7, 0.75, 4)] * 2 + [(1, None, None), (2, None, None)]
    assert run(path, "data_density", "mtall", "laplace", "null", "any")[0] == 0
    assert sql(path, query)[0] == (3, None, None)
    dismod_py.data_density(path)
    assert snapshot(path) == before


def test_bnd_mulcov_takes_a_real_number(fitted):
    dismod_py.bnd_mulcov(fitted, 0.7)
    assert sql(fitted, "select * from bnd_mulcov") == [(0, 0.5, 1.4)]
    dismod_py.bnd_mulcov(fitted, 0, "z")
    assert column(fitted, "bnd_mulcov", "max_mulcov") == 1.4
    dismod_py.bnd_mulcov(fitted, np.inf, "x")
    assert sql(fitted, "select max_mulcov from bnd_mulcov") == [(None,)]


def test_depend_is_structural(fresh):
    sql(
        fresh,
        "update data set hold_out = 1 where integrand_id = 8 or age_lower > 50 or node_id = 2",
    )
    sql(fresh, "update data set x_0 = null")
    dismod_py.depend(fresh)
    assert column(fresh, "depend_var", "data_depend").tolist() == [1, 0, 0, 0, 0, 1, 1, 0, 0, 0]
    assert column(fresh, "depend_var", "prior_depend").tolist() == [1, 1, 1, 1, 0, 1, 1, 1, 0, 1]


def test_old2new_adds_the_column_once(fresh):
    sql(fresh, "alter table data drop column sample_size")
    dismod_py.old2new(fresh)
    assert sql(fresh, "pragma table_info(data)")[-1][1:3] == ("sample_size", "INTEGER")
    with pytest.raises(dismod_py.InputError, match="already"):
        dismod_py.old2new(fresh)


@pytest.mark.parametrize(
    "words",
    [
        *(
            "hold_out incidence 5",
            "hold_out mtall -1",
            "hold_out mtall five",
            "hold_out mtall 5 sex 0 1",
        ),
        *(
            "data_density mtall normal 1 5",
            "data_density mtall students 1 2",
            "simulate 0",
            "simulate 1",
        ),
        *("data_density mtall log_gaussian null 5", "data_density mtall uniform 1 5"),
        *("bnd_mulcov -1", "bnd_mulcov big", "bnd_mulcov 1 sex"),
    ],
)
def test_wrong_arguments_change_nothing(fitted, run, words):
    before = snapshot(fitted)
    status, _, err = run(fitted, *words.split())
    assert (status, err.startswith("dismodpy error: ")) == (1, True)
    assert snapshot(fitted) == before
