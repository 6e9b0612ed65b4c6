"""Ipopt, from casadi's wheel, as a function of plain callbacks."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, NamedTuple, Protocol

import casadi
import numpy as np
import threadpoolctl

from dismod_py.common.arrays import Floats, Ints


class _CasadiBlas(threadpoolctl.OpenBLASController):
    """The copy in casadi's wheel. With more threads, its rounding would follow their number."""

    filename_prefixes = ("libcasadi-tp-openblas",)


@cache
def _use_one_blas_thread() -> None:
    """Call this once Ipopt is loaded."""
    threadpoolctl.register(_CasadiBlas)
    prefixes = list(_CasadiBlas.filename_prefixes)
    threadpoolctl.ThreadpoolController().select(prefix=prefixes).limit(limits=1)


# casadi is not thread-safe. Fits in several threads take turns in it, and overlap in the callbacks.
_TURN = threading.Lock()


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


class _Barrier:
    """An exception cannot pass through Ipopt, so it waits here while Ipopt is made to stop."""

    def __init__(self) -> None:
        self._raised: BaseException | None = None
        self._calling = False

    def call(self, function: Callable[..., tuple[Any, ...]], *arguments: Floats) -> Any:
        """The function's result, or None after an exception."""
        _TURN.release()
        try:
            self._calling = True
            result = None if self._raised else function(*arguments)
            self._calling = False
        except BaseException as error:
            self._calling, self._raised, result = False, error, None
        _TURN.acquire()
        return result

    def _interrupt(self, *_: object) -> None:
        self._raised = KeyboardInterrupt()
        if self._calling:
            raise self._raised

    @contextmanager
    def guarding(self) -> Iterator[None]:
        """Also takes over Ctrl-C, which casadi would swallow."""
        in_main = threading.current_thread() is threading.main_thread()
        take_over = in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if take_over:
            signal.signal(signal.SIGINT, self._interrupt)
        try:
            yield
        finally:
            if take_over:
                signal.signal(signal.SIGINT, signal.default_int_handler)
        if self._raised:
            raise self._raised


class _Function(casadi.Callback):
    """Hands casadi's buffers to a function of arrays."""

    def __init__(
        self,
        barrier: _Barrier,
        inputs: list[Any],
        outputs: list[Any],
        function: Callable[..., tuple[Any, ...]],
    ) -> None:
        super().__init__()
        self._barrier, self._inputs, self._outputs = barrier, inputs, outputs
        self._function = function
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
        arguments = (np.frombuffer(buffer or b"").copy() for buffer in inputs)
        # NaN makes Ipopt give up.
        results = self._barrier.call(self._function, *arguments) or (np.nan,) * len(outputs)
        for buffer, result in zip(outputs, results, strict=True):
            if buffer:
                np.frombuffer(buffer)[:] = result
        return 0


def _sparsity(rows: int, columns: int, places: tuple[Ints, Ints]) -> tuple[Any, Ints]:
    """casadi's pattern, and the order in which it wants the entries."""
    order = np.lexsort(places)
    first = np.searchsorted(places[1][order], np.arange(columns + 1))
    return casadi.Sparsity(rows, columns, first.tolist(), places[0][order].tolist()), order


class Run(NamedTuple):
    history: dict[str, list[float]]  # Ipopt's own figures (mu, d_norm and so on) by iteration
    status: str | None  # why Ipopt stopped, in its own words; None if `reached` told it to


def solve(program: Program, options: dict[str, Any]) -> Run:
    barrier = _Barrier()
    with barrier.guarding(), _TURN:
        return _solve(program, options, partial(_Function, barrier))


def _solve(program: Program, options: dict[str, Any], wrap: Callable[..., _Function]) -> Run:
    n, m = len(program.start), len(program.row_lower)
    dense = casadi.Sparsity.dense
    y, scalar, g, none = dense(n, 1), dense(1, 1), dense(m, 1), dense(0, 1)
    jacobian, jacobian_order = _sparsity(m, n, program.jacobian_places)
    columns, rows = np.tril_indices(program.n_curved)
    hessian, _ = _sparsity(n, n, (rows, columns))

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
    _use_one_blas_thread()
    solver(x0=program.start, lbg=program.row_lower, ubg=program.row_upper, **limits)
    stats = solver.stats()
    status = str(stats["return_status"])
    return Run(
        dict(stats.get("iterations", {})), None if status == "User_Requested_Stop" else status
    )
