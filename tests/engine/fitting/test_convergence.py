"""Random models converge from starts up to 100 times off. benchmarks/convergence.py runs more."""

import pytest
from convergence import fit_twice

# After the first few come those that needed a remedy of their own.
SEEDS = [*range(10, 24), 50, 61, 179, 208, 361]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_far_start_leads_to_the_optimum_that_the_truth_leads_to(path, seed):
    far, near = fit_twice(path, seed, wide=False)
    assert far.converged, far.message
    assert far.objective == pytest.approx(near.objective, abs=1e-4)


@pytest.mark.parametrize("seed", [136, 149, 175])
def test_tight_priors_and_flat_effects_converge_too(path, seed):
    far, near = fit_twice(path, seed)
    assert far.converged, far.message
    assert far.objective == pytest.approx(near.objective, abs=1e-3)


def test_a_fit_that_does_not_converge_says_so(path):
    far, _ = fit_twice(path, 172, wide=False)  # bound_random makes its objective fall without end
    assert (far.converged, "did not converge" in far.message) == (False, True)
