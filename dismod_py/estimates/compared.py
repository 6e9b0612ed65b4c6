"""Data rows beside the model's values for them."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from dismod_py.common.arrays import NONE, Floats
from dismod_py.common.errors import InputError
from dismod_py.engine.model.structure import Measurements
from dismod_py.engine.threads import Workers
from dismod_py.estimates import curves
from dismod_py.estimates.sexes import Sexes
from dismod_py.inputs.read import Inputs


@dataclass(frozen=True)
class Compared:
    """Data rows beside the model."""

    data: Measurements
    averages: Floats
    residuals: Floats
    adjustments: Floats
    """What takes a row from its own covariates, but for sex, to those of the curves."""


def adjustments(
    inputs: Inputs, sexes: Sexes, data: Measurements, fit: Floats, workers: Workers
) -> Floats:
    """The model's value for a row at the curves' covariates, over that at its own."""
    model, rows = inputs.model, data.rows
    kept = (rows.covariate_weights != NONE) | (np.arange(len(model.references)) == sexes.covariate)
    if not any(m.kind != "meas_noise" for m in model.multipliers):
        return np.ones(len(rows))
    plain = replace(
        rows,
        integrand_id=rows.integrand_id + len(model.integrands),  # which no multiplier names
        subgroup=np.zeros(len(rows), np.int64),
        differences=rows.differences * kept,
    )
    model = replace(
        model,
        integrands=model.integrands * 2,
        integrand_multipliers=model.integrand_multipliers * 2,
    )
    with suppress(InputError):
        own, wanted = (
            curves.statistics(inputs, model, which, fit[None], workers)[0]
            for which in (rows, plain)
        )
        return np.divide(wanted, own, out=np.ones(len(rows)), where=own != 0)
    return np.ones(len(rows))
