"""Arrow matrices against dense linear algebra."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dismod_py.engine.objective.arrowhead_matrix import Arrow

OWNERS = st.lists(st.integers(0, 4), max_size=12)


def strip_of(arrow, dense, linked):
    strip = arrow.zeros()
    for i, j in zip(*np.nonzero(linked), strict=True):
        if arrow.columns[i] < arrow.border or arrow.columns[j] >= arrow.border:
            strip[arrow.columns[i], arrow.places[arrow.columns[j]]] = dense[i, j]
    return strip


@given(OWNERS.filter(len), OWNERS)
def test_factor_agrees_with_dense_algebra(children, subgroups):
    child = np.array(children + [-1] * len(subgroups))
    subgroup = np.array([-1] * len(children) + subgroups)
    linked = (child[:, None] == child) & (subgroup[:, None] == subgroup)
    linked |= (child[:, None] < 0) != (child < 0)
    rng, n = np.random.default_rng(0), len(child)
    dense = rng.uniform(-1, 1, (n, n)) * linked
    dense = dense + dense.T + 2 * n * np.eye(n) + np.eye(n)
    arrow = Arrow(child, subgroup)
    factor = arrow.factor(arrow.pinned(strip_of(arrow, dense, linked), arrow.padding))

    assert factor.definite.all()
    np.testing.assert_allclose(factor.log_det, np.linalg.slogdet(dense)[1])
    right = rng.normal(size=(arrow.size, 2))
    expected = np.linalg.solve(dense, right[arrow.columns])
    np.testing.assert_allclose(factor.solve(right)[arrow.columns], expected)
    rows, columns, values = arrow.entries(factor.inverse())
    assert linked[rows, columns].sum() == np.triu(linked).sum()
    np.testing.assert_allclose(values, np.linalg.inv(dense)[rows, columns])


def test_only_the_indefinite_child_is_marked():
    arrow = Arrow(np.array([0, 0, 1, 1, 2, 2]), np.full(6, -1))
    strip = np.array([[2, 1], [1, 2], [1, 2], [2, 1], [np.nan, 0], [0, 1]])
    assert arrow.factor(strip).definite.tolist() == [True, False, False]
