"""`depend`: which variables take part in the data's likelihood, and which in a prior."""

import dataclasses

import numpy as np

from dismod_py.engine.model.observations import prior_terms
from dismod_py.workspace import likelihood
from dismod_py.workspace.initialise import ensure_initialised
from dismod_py.workspace.session import Session
from dismod_py.workspace.start_engine import start_engine
from dismod_py.workspace.workspace import Workspace


def run(session: Session) -> None:
    with session.reading():
        workspace = Workspace(session)
        ensure_initialised(workspace)
        data = likelihood.measurements(workspace)
    model, variables = workspace.inputs.model, workspace.inputs.variables
    with start_engine(session.reporter, session.threads):
        from dismod_py.engine.fitting.diagnose import checked_terms

        # omega takes part in the ODE even where it cancels, and the trapezoidal step keeps it in.
        with_omega = dataclasses.replace(model, trapezoidal=True)
        in_data = checked_terms(
            with_omega, variables, data.take(~data.held_out)
        ).touched_variables()
    terms = prior_terms(model, variables, None)
    ends = terms.priors["variable"], terms.priors["neighbour"]
    in_priors = np.concatenate([*ends, terms.likelihood.noise_variables])
    flags = (np.isin(np.arange(len(variables)), involved) for involved in (in_data, in_priors))
    session.replace("depend_var", *(flag.tolist() for flag in flags))
