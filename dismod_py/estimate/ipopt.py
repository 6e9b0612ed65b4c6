"""Ipopt, from casadi's wheel, as a function of plain callbacks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import casadi
import numpy as np

from dismod_py.arrays import Floats, Ints


class Program(Protocol):
    """minimise f(y) for lower <= y <= upper and row_lower <= g(y) <= row_upper.

    Only the first `n_curved` variables have second derivatives. The Jacobian's entries are listed
    by `jacobian_places`. A function that is not defined at y returns NaN.
    """

    start: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    jacobian_places: tuple[Ints, Ints]
    n_curved: int

    def objective(self, y: Floats) -> float: ...
    def gradient(self, y: Floats) -> Floats: ...
    def rows(self, y: Floats) -> Floats: ...
    def jacobian(self, y: Floats) -> Floats: ...
    def hessian(self) -> Floats:
        """Of the Lagrangian, at the last iterate."""

    def reached(self, y: Floats, bound_multipliers: Floats, row_multipliers: Floats) -> bool:
        """Called at each iterate, the start included. Returns whether to stop."""


@dataclass(frozen=True)
class Run:
    status: str
    history: dict[str, list[float]]  # mu, d_norm and so on, by iteration


class _Function(casadi.Callback):
    """Hands casadi's buffers to a function of arrays, and keeps what that raises."""

    def __init__(
        self,
        inputs: list[Any],
        outputs: list[Any],
        function: Callable[..., tuple[Any, ...]],
        raised: list[BaseException],
    ) -> None:
        super().__init__()
        self._inputs, self._outputs, self._function, self._raised = (
            inputs,
            outputs,
            function,
            raised,
        )
        self.construct("callback", {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, index: int) -> Any:
        return self._inputs[index]

    def get_sparsity_out(self, index: int) -> Any:
        return self._outputs[index]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, inputs: list[Any], outputs: list[Any]) -> int:
        # An exception cannot pass through Ipopt. NaN makes it give up, and stops it at an iterate.
        results: tuple[Any, ...] = (np.nan,) * len(outputs)
        try:
            if not self._raised:
                results = self._function(*(np.frombuffer(b or b"").copy() for b in inputs))
        except BaseException as error:
            self._raised.append(error)
        for buffer, result in zip(outputs, results, strict=True):
            if buffer:
                np.frombuffer(buffer)[:] = result
        return 0


def _sparsity(rows: int, columns: int, places: tuple[Ints, Ints]) -> tuple[Any, Ints]:
    """casadi's pattern, and the order in which it wants the entries."""
    order = np.lexsort(places)
    first = np.searchsorted(places[1][order], np.arange(columns + 1))
    return casadi.Sparsity(rows, columns, first.tolist(), places[0][order].tolist()), order


def solve(program: Program, options: dict[str, Any]) -> Run:
    n, m = len(program.start), len(program.row_lower)
    dense = casadi.Sparsity.dense
    y, scalar, g, none = dense(n, 1), dense(1, 1), dense(m, 1), dense(0, 1)
    jacobian, jacobian_order = _sparsity(m, n, program.jacobian_places)
    columns, rows = np.tril_indices(program.n_curved)
    hessian, _ = _sparsity(n, n, (rows, columns))
    raised: list[BaseException] = []

    def wrap(inputs: list[Any], outputs: list[Any], function: Callable[..., Any]) -> _Function:
        return _Function(inputs, outputs, function, raised)

    def reached(y: Floats, f: Floats, g: Floats, on_y: Floats, on_g: Floats, on_p: Floats) -> Any:
        return (float(program.reached(y, on_y, on_g)),)

    objective = wrap([y], [scalar], lambda y: (program.objective(y),))
    constraints = wrap([y], [g], lambda y: (program.rows(y),))
    settings = {
        "grad_f": wrap(
            [y, none], [scalar, y], lambda y, _: (program.objective(y), program.gradient(y))
        ),
        "jac_g": wrap(
            [y, none],
            [g, jacobian],
            lambda y, _: (program.rows(y), program.jacobian(y)[jacobian_order]),
        ),
        "hess_lag": wrap(
            [y, none, scalar, g],
            [hessian],
            lambda y, _, weight, on_g: (weight * program.hessian()[rows, columns],),
        ),
        "iteration_callback": wrap([y, scalar, g, y, g, none], [scalar], reached),
        "no_nlp_grad": True,
        "calc_lam_p": False,
        "print_time": False,
        "show_eval_warnings": False,
        "error_on_fail": False,
        "ipopt": {"print_level": 0, "sb": "yes", "option_file_name": "", **options},
    }
    symbol = casadi.MX.sym("y", n)
    problem = {
        "x": symbol,
        "f": objective(symbol),
        "g": constraints(symbol) if m else casadi.MX(0, 1),
    }
    solver = casadi.nlpsol("outer", "ipopt", problem, settings)
    limits = {"lbx": program.lower, "ubx": program.upper}
    solver(x0=program.start, lbg=program.row_lower, ubg=program.row_upper, **limits)
    if raised:
        raise raised[0]
    statistics = solver.stats()
    return Run(statistics["return_status"], statistics.get("iterations", {}))
