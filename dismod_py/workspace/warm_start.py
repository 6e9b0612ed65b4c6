"""The optimiser's state in ipopt_info: JSON, so that reading it can run no code."""

import json

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.errors import Fault, InputError
from dismod_py.workspace.workspace import Workspace, stale

_FORMAT = "dismodpy warm start 1"


def encode(x: Floats, barrier: float) -> bytes:
    return json.dumps({"format": _FORMAT, "barrier": barrier, "values": x.tolist()}).encode()


def read(workspace: Workspace) -> tuple[Floats, float | None]:
    """Where to resume, and at which barrier parameter."""
    if not workspace.has("ipopt_info"):
        message = "There is no ipopt_info table to resume from. Run the fit without warm_start."
        raise InputError(Fault(message, "ipopt_info"))
    rows = workspace.session.database.execute("select * from ipopt_info limit 1")
    try:
        state = json.loads(rows[0][-1])
        x, barrier = np.array(state["values"], float), float(state["barrier"])
        ours = state["format"] == _FORMAT and np.isfinite(x).all() and 0 <= barrier < np.inf
    except (ValueError, TypeError, LookupError, RecursionError):
        ours = False
    if not ours:  # dismod_at wrote it, and its last iterate is in fit_var
        return workspace.vector("fit_var"), None
    if x.shape != (len(workspace.inputs.variables),):
        raise stale("ipopt_info", f"it holds {x.size} variables")
    return x, barrier or None
