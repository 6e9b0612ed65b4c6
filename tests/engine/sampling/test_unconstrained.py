"""The coordinates of MCMC, against finite differences, on a grid with every kind of limit."""

import numpy as np
import pytest

from dismod_py.engine.model.constraints import Constraints, Differences
from dismod_py.engine.sampling.unconstrained import Unconstrained

INF = np.inf
# 0 to 3 sum to zero. 4 to 9 are a grid of three ages by two times, whose last point is constant.
LOWER = np.array([-0.3] * 4 + [0.0] * 5 + [0.9, -INF])
UPPER = np.array([0.3] * 4 + [1.0] * 5 + [0.9, INF])
LIMITED = [(4, 5, 0.1, 0.1), (4, 6, 0, INF), (5, 7, 0, 0.5), (6, 7, -0.1, 0.2), (6, 8, 0, INF)]
LIMITED += [(7, 9, 0, INF), (8, 9, -INF, 0.6)]
FIRST, SECOND, LEAST, MOST = map(np.array, zip(*LIMITED, strict=True))
CONSTRAINTS = Constraints(
    LOWER, UPPER, Differences(FIRST, SECOND, 0 * FIRST, LEAST, MOST), (np.arange(4),)
)


def within_limits(x):
    steps = x[:, SECOND] - x[:, FIRST]
    allowed = (steps >= LEAST - 1e-12) & (steps <= MOST + 1e-12)
    return allowed.all(axis=1) & ((x >= LOWER) & (x <= UPPER)).all(axis=1)


@pytest.fixture(params=[np.nan, 0.01])
def space_and_draws(request):
    x = np.random.default_rng(0).uniform(np.fmax(LOWER, -1), np.fmin(UPPER, 1), (20_000, 11))
    x[:, 3], x[:, 5] = -x[:, :3].sum(axis=1), x[:, 4] + 0.1
    x = x[within_limits(x)]
    with np.errstate(all="ignore"):
        yield Unconstrained(CONSTRAINTS, np.where(LOWER == 0, request.param, np.nan), x), x


def test_every_point_within_the_limits_is_reached_and_no_other(space_and_draws):
    space, draws = space_and_draws
    assert space.variables.tolist() == [0, 1, 2, 4, 6, 7, 8, 10]
    w = space.coordinates(draws)
    np.testing.assert_allclose([space.at(row)[0] for row in w], draws, atol=1e-9)
    far = w + np.random.default_rng(1).normal(size=w.shape) * 3 * w.std(axis=0)
    x = np.array([x for x, log_jacobian, _ in map(space.at, far) if np.isfinite(log_jacobian)])
    assert len(x) > len(far) / 2
    assert within_limits(x).all()
    np.testing.assert_allclose(x[:, :4].sum(axis=1), 0, atol=1e-15)


def test_the_jacobian_and_the_gradient_against_differences(space_and_draws):
    space, draws = space_and_draws
    slopes = np.random.default_rng(2).normal(size=11)
    for w in space.coordinates(draws[:20]):
        _, log_jacobian, pull_back = space.at(w)
        ends = [(space.at(w + step), space.at(w - step)) for step in 1e-6 * np.eye(len(w))]
        by_w = np.array([up[0] - down[0] for up, down in ends]) / 2e-6
        of_jacobian = np.array([up[1] - down[1] for up, down in ends]) / 2e-6
        assert log_jacobian == pytest.approx(np.linalg.slogdet(by_w[:, space.variables])[1])
        np.testing.assert_allclose(pull_back(slopes), by_w @ slopes + of_jacobian, atol=1e-6)
