"""The densities of the data rows that give none, and the least coefficient of variation."""

from collections.abc import Collection, Mapping

import numpy as np

from dismod_py.common.arrays import Bools, Floats
from dismod_py.common.names import LOG_DENSITIES, STUDENT_DENSITIES, Density
from dismod_py.inputs.nine_tables.defaults.pilot_fit import PilotFit
from dismod_py.inputs.nine_tables.defaults.usable_rows import LIFE_TABLE as LIFE_TABLE
from dismod_py.storage.tables import Table

_LIFE_TABLE_CV = 0.05
_LEAST_CV = 0.02
_NU = 5.0
_FEW_CASES = 25.0
_OUTLYING, _OUTLYING_IN_A_STUDY = 5.0, 4.0  # standard deviations


def standard_errors(data: Table, integrands: Table) -> Floats:
    """meas_std; or else that of a count, of minimum_meas_cv, or of a life table. NaN if none."""
    kinds, value, n = data.ids("integrand_id"), data["meas_value"], data["sample_size"]
    is_proportion = np.isin(integrands.names, ("prevalence", "susceptible", "withC"))[kinds]
    with np.errstate(all="ignore"):
        # With no cases, or nothing but cases, the error is taken as that of one.
        others = np.where(is_proportion, np.maximum(1 - value, 1 / n), 1.0)
        of_count = np.sqrt(np.maximum(value, 1 / n) * others / n)
    least = integrands["minimum_meas_cv"]
    least = np.where(np.isin(integrands.names, LIFE_TABLE) & ~(least > 0), _LIFE_TABLE_CV, least)
    derived = np.where(data.given("sample_size"), of_count, least[kinds] * np.abs(value))
    return np.where(data.given("meas_std"), data["meas_std"], derived)


def least_cv(name: str, pilot: PilotFit) -> float:
    """The largest c such that the rows that claim a cv below c scatter by c or more."""
    rows, floor = pilot.rows, _LIFE_TABLE_CV if name == "mtall" else _LEAST_CV
    narrow = np.ptp(rows.ages, axis=1) <= 20
    for cv in np.arange(0.6, floor, -0.01):
        claiming = narrow & (rows.std < cv * rows.value)
        if claiming.sum() >= 10 and np.median(np.abs(pilot.residuals[claiming])) >= 0.6745 * cv:
            return round(float(cv), 2)
    return floor


def _sparse_counts(data: Table, pilot: PilotFit) -> Bools:
    """Counts too small for the log scale, which would bias them, unless they are outliers."""
    ids = pilot.rows.ids
    n, value = data["sample_size"][ids], pilot.rows.value
    expected, cases = n * pilot.expected, n * value
    with np.errstate(invalid="ignore"):
        usual = np.abs(np.sqrt(cases) - np.sqrt(expected)) < _OUTLYING * 0.75
    return ~data.given("meas_std")[ids] & (expected < _FEW_CASES) & usual & (value < 0.5)


def _usual(pilot: PilotFit, errors: Floats, reach: float) -> Bools:
    """The rows within `reach` standard deviations, by their own errors or by the rows' scatter."""
    sizes = np.abs(pilot.residuals)
    of_row = np.minimum(errors[pilot.rows.ids] / pilot.expected, 2.0)
    return np.asarray(sizes < reach * np.fmax(of_row, 1.5 * np.median(sizes)))


def choose_densities(
    data: Table,
    errors: Floats,
    pilots: Mapping[str, PilotFit],
    noisy: Collection[str],
    within_studies: Mapping[str, PilotFit],
    positive: Bools,
) -> dict[str, Floats]:
    """The columns density_id, eta and nu.

    The default is log_students with eta = σ² / (y + σ). That is the log scale for a precise row,
    and nearly the linear one for a zero or for a row whose error exceeds its value. Only rows that
    are `positive` in the model can be binomial.

    Two kinds of integrand keep Student's t for their outliers alone. The `noisy` ones have a
    meas_noise multiplier, which it cannot estimate. Those of `within_studies` have an effect for
    each study: where a study's few rows disagree, t's tails would leave that effect without
    curvature, and the Laplace approximation would lead the fit to that very point.
    """
    value, chosen = data["meas_value"], np.full(len(data), Density.log_students)
    for name, pilot in pilots.items():
        ids = pilot.rows.ids
        if name in noisy or name in within_studies:
            chosen[ids[_usual(pilot, errors, _OUTLYING)]] = Density.log_gaussian
        if (within := within_studies.get(name)) is not None:
            odd = ~_usual(within, errors, _OUTLYING_IN_A_STUDY)
            chosen[within.rows.ids[odd]] = Density.log_students
        chosen[ids[_sparse_counts(data, pilot) & positive[ids]]] = Density.binomial
    density = np.where(data.given("density_id"), data["density_id"], chosen)
    with np.errstate(all="ignore"):
        eta = np.where(np.isin(density, LOG_DENSITIES), errors**2 / (value + errors), np.nan)
    nu = np.where(np.isin(density, STUDENT_DENSITIES), _NU, np.nan)
    return {
        "density_id": density,
        "eta": np.where(data.given("eta"), data["eta"], eta),
        "nu": np.where(data.given("nu"), data["nu"], nu),
    }
