"""The elimination along the tree, against dense linear algebra."""

from types import SimpleNamespace

import numpy as np
import pytest

from dismod_py.hierarchy.tree_solver import Effects, Factor, Tree

PARENTS = np.array([-1, 0, 0, 1, 1, 2, 4])
NODES = np.array([0, 1, 3, 3, 3, 3, 4, 6, 6, 6])  # 2 and 5 have no rows
SERIES = np.array([0, 1, 2, 2, 3, 3, 4, 5, 5, 5])
SHARED, WIDTH = 3, 2


def flat(effects):
    return np.concatenate([part.ravel() for part in effects.parts])


def shaped(values):
    shared, nodes, series = np.split(values, [SHARED, SHARED + WIDTH * len(PARENTS)])
    return Effects(shared, nodes.reshape(-1, WIDTH), series)


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(0)
    jacobian, weights = rng.normal(size=(len(NODES), WIDTH + SHARED)), rng.gamma(2, size=len(NODES))
    weights[4] = 0.0  # held out
    priors = shaped(rng.gamma(2, size=SHARED + WIDTH * len(PARENTS) + 6))
    priors.nodes[0], priors.nodes[4, 1] = 0.0, 0.0
    local = np.zeros((len(NODES), len(PARENTS), WIDTH))
    for row, node in enumerate(NODES):
        while node > 0:
            local[row, node], node = jacobian[row, :WIDTH], PARENTS[node]
    design = np.hstack([jacobian[:, WIDTH:], local.reshape(len(NODES), -1), np.eye(6)[SERIES]])
    prior = np.diag(flat(priors))
    covariance = np.linalg.solve(np.eye(len(prior)) + prior @ design.T * weights @ design, prior)
    tree = Tree(PARENTS, 0, SimpleNamespace(node=NODES, series=SERIES))
    return Factor(tree, jacobian, weights, priors), design, covariance


def test_means_and_fitted_values(model):
    factor, design, covariance = model
    observed = np.random.default_rng(1).normal(size=len(NODES))
    means, fitted = factor.solve(observed[:, None])
    expected = covariance @ design.T @ (factor.weights * observed)
    np.testing.assert_allclose(flat(means), expected, atol=1e-8)
    np.testing.assert_allclose(fitted[:, 0], design @ expected, atol=1e-8)


def test_variances_of_effects_and_rows(model):
    factor, design, covariance = model
    of_effects, of_rows = factor.variances()
    np.testing.assert_allclose(flat(of_effects), np.diag(covariance), atol=1e-8)
    np.testing.assert_allclose(of_rows, np.diag(design @ covariance @ design.T), atol=1e-8)


def test_draws_are_joint_and_their_map_has_the_stated_transpose(model):
    factor, _, covariance = model
    units = [shaped(unit) for unit in np.eye(len(covariance))]
    root = np.column_stack([flat(factor.deviation(unit)) for unit in units])
    transposed = np.column_stack([flat(factor.whitened_gradient(unit)) for unit in units])
    np.testing.assert_allclose(root @ root.T, covariance, atol=1e-8)
    np.testing.assert_allclose(transposed, root.T, atol=1e-8)
