import numpy as np

from dismod_py.cascade.jobs.priors import field_weights

TERMS = np.vstack([np.eye(6), np.diff(np.eye(6), axis=0)])


def test_the_weights_of_a_markov_field_are_found_from_its_variances():
    weights = np.random.default_rng(0).uniform(0.5, 3, len(TERMS))
    covariance = np.linalg.inv((TERMS.T * weights) @ TERMS)
    found = field_weights(TERMS, np.diagonal(TERMS @ covariance @ TERMS.T))
    np.testing.assert_allclose(found, weights, rtol=0.01)


def test_an_uncertain_level_is_not_counted_once_for_each_point():
    covariance = np.ones((6, 6)) + 1e-4 * np.eye(6)
    weights = field_weights(TERMS, np.diagonal(TERMS @ covariance @ TERMS.T))
    np.testing.assert_allclose(np.linalg.inv((TERMS.T * weights) @ TERMS), 1, rtol=0.01)
