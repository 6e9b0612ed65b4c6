"""Rows on shared surfaces against the same rows one by one, whose kernel works in S and C."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from support import at_prior_means, create, datum, mulcov, prior, rate, row, smooth

from dismod_py.common.names import NoiseEffect
from dismod_py.engine.kernels import layout
from dismod_py.engine.objective.averages import average_integrands, summarise_rows
from dismod_py.engine.objective.shared_cohorts import SharedCohorts
from dismod_py.engine.objective.terms import DataTerms, FreeVariables
from dismod_py.engine.threads import Workers
from dismod_py.workspace import likelihood
from dismod_py.workspace.initialise import ensure_initialised
from dismod_py.workspace.reporter import Reporter
from dismod_py.workspace.session import Session
from dismod_py.workspace.workspace import Workspace

KINDS = ("prevalence", "prevalence", "Tincidence", "mtspecific", "mtall", "mtstandard", "withC")
AGES = [(0, 100), (0, 10), (10, 20), (20, 60), (60, 100), (18, 100), (40, 64), (33, 47), (50, 50)]
SEEDS = range(6)


def review_tables(seed):
    """Effects that vary with age but not with time. Seed 1 has rates of tens a year."""
    means = {"pini": 0.02, "iota": 0.01, "rho": 0.05, "chi": 0.2, "omega": 0.01}
    means |= {"iota": 3.0, "rho": 25.0, "chi": 2.0} if seed == 1 else {}
    priors = [prior(name, "uniform", mean, lower=0, upper=100) for name, mean in means.items()]
    priors += [prior("effect", "gaussian", 0.1, std=0.2), prior("noise", "uniform", 1e-6, lower=0)]
    late = (1, 2) if seed % 2 else (0, 1, 2)
    subgroups = {"subsmooth": "flat"} if seed >= 2 else {}
    return {
        "prior_table": priors,
        "smooth_table": [
            smooth("pini", "pini", times=late),
            smooth("iota", "iota", ages=(0, 2, 4), times=late),
            smooth("rho", "rho", ages=(1, 3)),
            *(smooth(name, name, ages=(0, 4), times=(1, 2)) for name in ("chi", "omega")),
            smooth("flat", "effect"),
            smooth("curved", "effect", ages=(1, 2, 3)),
            smooth("noise", "noise", ages=(0, 4)),
        ],
        "weight_table": [
            {"name": "people", "age_id": (0, 4), "time_id": (0, 2), "fun": lambda a, t: t - 9 * a}
        ],
        "rate_table": [
            *([rate("pini", "flat")] if seed != 3 else []),
            rate("iota", "curved"),
            *([rate("rho", "flat")] if seed != 4 else []),
            rate("chi", "flat"),
            rate("omega", "curved"),
        ],
        "subgroup_table": [{"subgroup": name, "group": "all"} for name in "ab"]
        + [{"subgroup": "c", "group": "plain"}],
        "mulcov_table": [
            mulcov("x", "rate_value", "iota", "curved"),
            mulcov("x", "rate_value", "chi", "flat", **(subgroups if seed == 5 else {})),
            mulcov("z", "meas_value", "prevalence", "flat", **subgroups),
            mulcov("x", "meas_value", "prevalence", "flat", **subgroups),
            mulcov("z", "meas_noise", "mtall", "noise"),
        ],
    }


def review_problem(path, seed):
    rng, tables = np.random.default_rng(seed), review_tables(seed)
    options = {"ode_step_size": 4 if seed % 2 else 2.5, "age_avg_split": "1"}
    options["meas_noise_effect"] = NoiseEffect(seed % 4).name
    # Without mtstandard, the effects on omega take a shorter way, past the ODE.
    kinds = [kind.replace("mtstandard", "mtall") for kind in KINDS] if seed in (0, 5) else KINDS
    places = []
    for k in range(150):
        year = rng.choice([1990, 1993, 2001.5, 2008])
        place = {"age": AGES[rng.integers(len(AGES))], "time": (year, year + rng.choice([0, 1, 7]))}
        place |= {
            "x": rng.choice([0, 0.5]),
            "z": rng.uniform(1, 2),
            "weight": ("", "people")[k % 2],
        }
        place |= {"node": rng.choice(["world", "north", "south"]), "subgroup": "abc"[k % 3]}
        places += [(kinds[k % len(kinds)], place)] * (1 + (k < 20))
    rows = [row(name, **place) for name, place in places]
    truth = at_prior_means(create(path, options, avgint_table=rows, **tables))
    data = []
    for (name, place), mean in zip(places, truth, strict=True):
        fixed_only = (place["node"], place["subgroup"]) == ("world", "c")
        density = "laplace" if fixed_only else rng.choice(["gaussian", "log_students"])
        value = mean * np.exp(rng.normal(0, 0.15))
        data.append(datum(name, value, 0.2 * mean, str(density), eta=mean / 10, nu=5, **place))
    create(path, options, data_table=data, **tables)
    with Session.open(path, ["test"], Reporter()) as session, session.reading():
        workspace = Workspace(session)
        ensure_initialised(workspace)
        return likelihood.fit_problem(workspace)


class Review:
    def __init__(self, path, seed):
        self.problem = problem = review_problem(path, seed)
        rng, variables = np.random.default_rng(seed), problem.variables
        self.x = variables.mean * rng.uniform(0.5, 1.5, len(variables))
        self.free = FreeVariables(variables, problem.constraints.free)
        parts = problem.model, variables, problem.data, self.free
        self.shared, self.separate = (DataTerms(*parts, fewest) for fewest in (0, np.inf))
        arrow = self.free.arrow
        gauss = self.sweep(self.separate, layout.INNER)[1].gauss_random
        self.inverse = arrow.factor(arrow.shifted(gauss, np.full(arrow.size, 25.0))).inverse()

    def sweep(self, terms, mode, threads=1):
        sums = self.free.no_sums(mode)
        inverse = self.inverse if mode == layout.OUTER else sums.random
        with Workers(threads) as workers:
            return terms.sweep(mode, self.x, self.free.space, inverse, sums, workers), sums


@pytest.fixture(scope="module", params=SEEDS)
def review(request, tmp_path_factory):
    return Review(tmp_path_factory.mktemp("review") / "model.db", request.param)


def test_most_rows_lie_on_surfaces(review):
    [shared] = [rows for rows in review.shared.layouts if isinstance(rows, SharedCohorts)]
    assert len(np.unique(shared.dependences()[0])) > 70
    assert not any(isinstance(rows, SharedCohorts) for rows in review.separate.layouts)


def kink_gradients(terms, outputs, size):
    rows = np.repeat(np.arange(len(terms.kinks.terms)), np.diff(terms.kinks.first))
    gradients, listed = np.zeros((len(terms.kinks.terms), size)), outputs.kink_columns >= 0
    gradients[rows[listed], outputs.kink_columns[listed]] = outputs.kink_slopes[listed]
    return gradients


@pytest.mark.parametrize("mode", [layout.VALUES, layout.INNER, layout.OUTER, layout.GRADIENT])
def test_every_sum_is_that_of_the_rows_one_by_one(review, mode):
    (outputs, sums), (expected_outputs, expected_sums) = (
        review.sweep(terms, mode) for terms in (review.shared, review.separate)
    )
    moving = (review.shared.random >= 0) | (mode != layout.INNER)
    np.testing.assert_allclose(outputs.mean[moving], expected_outputs.mean[moving], rtol=1e-12)
    np.testing.assert_allclose(outputs.loss[moving], expected_outputs.loss[moving], atol=1e-9)
    fixed = review.x[review.free.fixed]
    for name in layout.Sums._fields:
        values, expected = getattr(sums, name), getattr(expected_sums, name)
        if name == "gauss_fixed":
            values, expected = (matrix + matrix.T for matrix in (values, expected))
        if "cross" in name and mode == layout.OUTER:
            values, expected = values * fixed, expected * fixed
        smallest = 1e-12 * np.median(np.abs(expected[expected != 0])) if expected.any() else 0
        np.testing.assert_allclose(values, expected, rtol=1e-7, atol=1e3 * smallest, err_msg=name)
    if mode == layout.OUTER:
        gradients = kink_gradients(review.shared, outputs, len(fixed)) * fixed
        expected = kink_gradients(review.separate, expected_outputs, len(fixed)) * fixed
        assert expected.any()
        np.testing.assert_allclose(gradients, expected, rtol=1e-8, atol=1e-11)


def test_the_gradient_alone_includes_that_of_the_absolute_values(review):
    outputs, outer = review.sweep(review.separate, layout.OUTER)
    kinks = kink_gradients(review.separate, outputs, len(review.free.fixed))
    expected = outer.gradient.copy()
    signs = np.sign(outputs.kink[review.separate.kinks.terms])
    expected[review.free.arrow.size :] += np.sqrt(2) * signs @ kinks
    gradient = review.sweep(review.shared, layout.GRADIENT)[1].gradient
    np.testing.assert_allclose(gradient, expected, rtol=1e-7, atol=1e-9)


def test_rows_depend_on_the_same_variables(review):
    pairs = [
        {pair for rows in terms.layouts for pair in zip(*rows.dependences(), strict=True)}
        for terms in (review.shared, review.separate)
    ]
    assert pairs[0] == pairs[1]


def test_threads_change_no_bit(review):
    one, three = (review.sweep(review.shared, layout.OUTER, threads)[1] for threads in (1, 3))
    for alone, together in zip(one, three, strict=True):
        np.testing.assert_array_equal(alone, together)


def test_predictions_are_the_fitted_means_whatever_else_is_predicted(review):
    problem, rows = review.problem, review.problem.data.rows
    vectors = np.vstack([review.x * scale for scale in np.linspace(1, 1.2, 43)])

    def predict(rows, vectors):
        return next(
            average_integrands(problem.model, problem.variables, rows, [vectors], Workers(1))
        )

    averages = predict(rows, vectors)
    for k in (0, 9, 42):
        means = review.separate.values(vectors[k], Workers(1)).mean
        np.testing.assert_allclose(averages[k], means, rtol=1e-12)
    some = np.arange(0, len(rows), 11)
    np.testing.assert_array_equal(predict(rows.take(some), vectors[40:]), averages[40:, some])


def test_summaries_of_many_rows_take_no_more_memory_than_of_fewer(tmp_path):
    problem, rng = review_problem(tmp_path / "model.db", 0), np.random.default_rng(0)
    model, variables = problem.model, problem.variables
    vectors = variables.mean * rng.uniform(0.5, 1.5, (2001, len(variables)))
    peaks = []
    with Workers(1) as workers:
        for count in (10, 4_000, 12_000):  # the first loads the kernels
            rows = problem.data.rows.take(np.zeros(count, np.int64))
            ages = np.linspace(0, 10, count)
            rows = replace(rows, age_lower=ages, age_upper=ages, time_upper=rows.time_lower)
            tracemalloc.start()
            statistics = summarise_rows(model, variables, rows, vectors, workers)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        last = rows.take(np.array([count - 1]))
        [averages] = average_integrands(model, variables, last, [vectors], workers)
    fit, draws = averages[0, 0], averages[1:, 0]
    expected = [fit, draws.mean(), *np.quantile(draws, [0.5, 0.025, 0.975])]
    np.testing.assert_allclose(statistics[:, -1], expected, rtol=1e-12)
    assert peaks[2] < 1.3 * peaks[1]
