"""What goes wrong in a fit: terms that are undefined, and effects that have diverged."""

from collections.abc import Callable

import numpy as np

from dismod_py.common.arrays import NONE, Bools, Floats, look_up
from dismod_py.common.errors import Fault, InputError
from dismod_py.common.names import LAPLACE_DENSITIES, PRIOR_KINDS, Density
from dismod_py.engine.fitting.problem import FitProblem
from dismod_py.engine.kernels import layout
from dismod_py.engine.model.observations import prior_terms
from dismod_py.engine.model.structure import Measurements, Model
from dismod_py.engine.model.variables import Variables, describe
from dismod_py.engine.objective.averages import explain_failure
from dismod_py.engine.objective.laplace import Laplace
from dismod_py.engine.objective.terms import DataTerms, FreeVariables, Joint, Priors
from dismod_py.engine.threads import Workers

_FAR = 2.5  # in the logarithm of a rate or a measurement: a factor of 12
_VANISHED = 15.0  # no child differs from its parent by a factor of three million
_OUTLYING, _MANY = 3.0, 0.1


def refuse_kinks_in_random_effects(
    model: Model, variables: Variables, terms: DataTerms, priors: Priors | None
) -> None:
    """The Laplace approximation needs second derivatives in the random effects."""
    wrong = np.isin(terms.data.density, LAPLACE_DENSITIES)
    if priors is not None:
        wrong[terms.kinks.terms] = True
    if len(rows := np.flatnonzero(wrong & (terms.random != NONE))):
        row = rows[0]
        data_id = int(terms.data.rows.ids[row])
        message = (
            f"data.density_id is {Density(terms.data.density[row]).name} in row {data_id} (or in "
            "its data_subset row), but the row depends on a random effect, which needs a smooth "
            "density. Use students or log_students, or run `fit fixed`."
        )
        raise InputError(Fault(message, "data", data_id, "density_id"))
    if priors is None:
        return
    if len(kinks := priors.kinks.terms[priors.random[priors.kinks.terms] != NONE]):
        index = priors.priors["variable"][kinks[0]]
        prior = int(variables.priors[index, priors.kinds[kinks[0]]])
        message = (
            f"prior.density_id is {Density(model.priors.density[prior]).name} in row {prior}, "
            f"but that is a prior on {describe(model, variables, index)}, a random effect, "
            "which needs a smooth density. Use gaussian or students."
        )
        raise InputError(Fault(message, "prior", prior, "density_id"))


def data_fault(
    model: Model, variables: Variables, terms: DataTerms, x: Floats, row: int, mean: float, at: str
) -> Fault:
    data, term = terms.data, terms.likelihood.observations[row]
    if not np.isfinite(mean):
        reason = explain_failure(model, variables, data.rows, row, x)
    elif term["density"] == layout.BINOMIAL and not 0 < mean < 1:
        reason = f"it is binomial, but its model value, {mean:g}, is not between 0 and 1."
    elif term["is_log"] and mean + term["eta"] <= 0:
        reason = f"its model value {mean:g} plus its eta {term['eta']:g} has no logarithm."
    elif term["is_log"] and not term["anchor"] > 0:
        reason = f"its meas_value plus its eta is {term['anchor']:g}, which has no logarithm."
    elif term["noise_stop"] > term["noise_start"]:
        reason = "its meas_noise multipliers make its standard deviation zero or less."
    else:
        reason = f"its model value {mean:g} is too many standard deviations from {term['value']:g}."
    data_id = int(data.rows.ids[row])
    message = (
        f"data row {data_id} cannot be evaluated at {at}: {reason} Change those variables' "
        "values, limits or prior means, or remove the row."
    )
    return Fault(message, "data", data_id)


def check_terms(model: Model, variables: Variables, joint: Joint, x: Floats, at: str) -> None:
    """Raise for the first term that is not defined at x, which comes from the table `at`."""
    outputs = joint.sweep(layout.VALUES, x).outputs
    n_rows = len(joint.data.random)
    if not (defined := np.isfinite(outputs.loss)).all():
        term = int(np.argmin(defined))
        if term < n_rows:
            mean = outputs.mean[term]
            raise InputError(data_fault(model, variables, joint.data, x, term, mean, at))
        index, kind = (
            joint.priors.priors["variable"][term - n_rows],
            joint.priors.kinds[term - n_rows],
        )
        prior = int(variables.priors[index, kind])
        message = (
            f"prior row {prior}, the {PRIOR_KINDS[kind]} prior of "
            f"{describe(model, variables, index)}, cannot be evaluated at {at}, where that "
            f"variable is {x[index]:g}. A log density needs value + eta and mean + eta above 0, "
            "and a mulstd must be above 0: raise eta, or the lower limit."
        )
        raise InputError(Fault(message, "prior", prior))


def checked_terms(model: Model, variables: Variables, data: Measurements) -> DataTerms:
    """The data terms for a command that fits nothing, but refuses what `fit both` would."""
    free = variables.random & (variables.lower < variables.upper) & (model.bound_random > 0)
    terms = DataTerms(model, variables, data, FreeVariables(variables, free))
    refuse_kinks_in_random_effects(model, variables, terms, None)
    return terms


def check_start(problem: FitProblem, start: Floats, workers: Workers) -> None:
    """Raise for what would keep `fit both` from taking its first step, short of solving for û."""
    model, variables = problem.model, problem.variables
    used = problem.data.take(~problem.data.held_out)
    free = FreeVariables(variables, problem.constraints.free)
    terms, all_priors = DataTerms(model, variables, used, free), prior_terms(model, variables, None)
    counted = (all_priors.priors["variable"] >= variables.n_random) | (len(free.random) > 0)
    priors = Priors(all_priors, counted, free)
    refuse_kinks_in_random_effects(model, variables, terms, priors)
    check_terms(model, variables, Joint(terms, priors, free, workers), start, "start_var")


def flattest_random_effect(free: FreeVariables, hessian: Floats) -> int | None:
    """The variable with the least curvature where the Hessian is not positive definite, if any."""
    arrow = free.arrow
    suspect = ~arrow.factor(arrow.pinned(hessian, arrow.padding)).definite[arrow.parts]
    curvature = np.where(suspect, arrow.diagonal(hessian), np.inf)[arrow.columns]
    return int(free.random[np.argmin(curvature)]) if suspect.any() else None


def no_optimum(model: Model, variables: Variables, laplace: Laplace, x: Floats) -> InputError:
    """For a start at which each term is defined, but `laplace` is not."""
    free = laplace.free
    inner = laplace.inner.solve(x, [free.padded(x)], 1e-9) if len(free.random) else None
    message = (
        "The objective's derivatives are not finite at start_var. Choose values nearer "
        "the data, and look for a covariate of enormous size, or a std that is all but zero."
    )
    if inner is not None:
        index = flattest_random_effect(free, inner.hessian)
        if index is not None:
            message = (
                f"The random effects have no clear optimum at start_var: their Hessian is not "
                f"positive definite, most of all for {describe(model, variables, index)}. Give "
                "them a gaussian prior with a smaller std, or loosen bound_random."
            )
    return InputError(Fault(message, "start_var"))


def _many_outliers(data: Measurements, residuals: Floats) -> bool:
    """Among the rows of some child. Otherwise far children are simply far."""
    groups = data.rows.child + 1
    outliers = np.bincount(groups, np.abs(residuals) > _OUTLYING)
    return bool((outliers > _MANY * np.bincount(groups)).any())


def diverged_effects(problem: FitProblem, x: Floats, residuals: Callable[[], Floats]) -> Bools:
    """Effects that have run so far that a fit may have ended at a false optimum.

    While the rates are far off, the objective falls fastest by switching some rows off: a
    multiplier takes their model value to zero, a noise multiplier drowns them, or a child's effect
    turns them into outliers of a Student's t. Out there the objective is level, and nothing leads
    back.

    `residuals` gives those of the rows that are not held out.
    """
    model, variables, limits = problem.model, problem.variables, problem.constraints
    data = problem.data.take(~problem.data.held_out)
    reach = np.abs(data.rows.differences).max(axis=0, initial=0.0)
    sizes = np.array([reach[m.covariate] for m in model.multipliers])
    noisy = np.array([m.kind == "meas_noise" for m in model.multipliers], bool)
    multiplier, is_child = variables.of_piece("multiplier"), variables.of_piece("child") != NONE
    effect = np.abs(x - variables.mean) * np.where(is_child, 1.0, look_up(sizes, multiplier, 0.0))
    if (effect[is_child] > _FAR).any() and not _many_outliers(data, residuals()):
        effect[is_child & (effect < _VANISHED)] = 0.0
    drowning = (x > 0.999 * limits.upper) & (x > 10.0 * variables.mean)
    return limits.free & np.where(look_up(noisy, multiplier, False), drowning, effect > _FAR)
