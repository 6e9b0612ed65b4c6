"""`simulate`: data sets around truth_var, and prior means around the priors' own."""

import numpy as np

from dismod_py.common.arrays import Ints
from dismod_py.common.errors import Fault, InputError
from dismod_py.common.names import LOG_DENSITIES, Density
from dismod_py.engine.model.simulation import simulate_data, simulate_priors
from dismod_py.workspace import likelihood
from dismod_py.workspace.initialise import ensure_initialised
from dismod_py.workspace.random_sets import check_count, numbered_rows
from dismod_py.workspace.session import Session
from dismod_py.workspace.start_engine import start_engine
from dismod_py.workspace.workspace import Workspace


def _refuse_overflow(table: str, rows: Ints, column: str) -> None:
    if len(rows):
        row = int(rows[0])
        message = (
            f"Values simulated for {table} row {row} overflow. Give it a smaller {column}, or, if "
            "its density is a log one, a larger eta."
        )
        raise InputError(Fault(message, table, row, column))


def run(session: Session, number: int) -> None:
    check_count("number_simulate", number)
    with session.reading():
        workspace = Workspace(session)
        ensure_initialised(workspace)
        data, truth = likelihood.measurements(workspace), workspace.vector("truth_var")
    model, variables = workspace.inputs.model, workspace.inputs.variables
    check_count("number_simulate", number, len(data.rows) + 3 * len(variables))
    with start_engine(session.reporter, session.threads) as workers:
        from dismod_py.engine.fitting import diagnose

        terms = diagnose.checked_terms(model, variables, data)
        at_truth = terms.values(truth, workers)
        mean, binomial = at_truth.mean, data.density == Density.binomial
        sound = np.where(binomial, (mean >= 0) & (mean <= 1), np.isfinite(mean + at_truth.scale))
        sound &= ~(np.isin(data.density, LOG_DENSITIES) & (mean + data.eta < 0))
        if not sound.all():
            row = int(sound.argmin())
            fault = diagnose.data_fault(model, variables, terms, truth, row, mean[row], "truth_var")
            raise InputError(fault)
    rng = workspace.generator()
    values = simulate_data(data, mean, at_truth.scale, number, rng)
    means = simulate_priors(model, variables, number, rng)
    _refuse_overflow("data", data.rows.ids[~np.isfinite(values).all(axis=0)], "meas_std")
    _refuse_overflow("prior", variables.priors[np.isinf(means).any(axis=0)], "std")
    session.replace_rows("data_sim", numbered_rows(values))
    session.replace_rows("prior_sim", numbered_rows(means))
