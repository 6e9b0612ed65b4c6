"""Reference calculations that clients use to check a fit. They share nothing with the kernels."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.names import INTEGRAND_NAMES, Integrand
from dismod_py.compat.arguments import require, require_types

RateFunctions = Mapping[str, Callable[[float, float], float]]

_RELATIVE_TOLERANCE = 1e-8
# Of P, S, C, iota, rho, chi and omega.
_FORMULAS: dict[str, Callable[..., float]] = {
    "Sincidence": lambda p, s, c, iota, rho, chi, omega: iota,
    "remission": lambda p, s, c, iota, rho, chi, omega: rho,
    "mtexcess": lambda p, s, c, iota, rho, chi, omega: chi,
    "mtother": lambda p, s, c, iota, rho, chi, omega: omega,
    "mtwith": lambda p, s, c, iota, rho, chi, omega: omega + chi,
    "relrisk": lambda p, s, c, iota, rho, chi, omega: (omega + chi) / omega,
    "susceptible": lambda p, s, c, iota, rho, chi, omega: s,
    "withC": lambda p, s, c, iota, rho, chi, omega: c,
    "prevalence": lambda p, s, c, iota, rho, chi, omega: p,
    "Tincidence": lambda p, s, c, iota, rho, chi, omega: iota * (1.0 - p),
    "mtspecific": lambda p, s, c, iota, rho, chi, omega: chi * p,
    "mtall": lambda p, s, c, iota, rho, chi, omega: omega + chi * p,
    "mtstandard": lambda p, s, c, iota, rho, chi, omega: (omega + chi) / (omega + chi * p),
}


def _at_point(
    functions: RateFunctions, name: str, age: float, time: float, abs_tol: float
) -> float:
    def along_cohort(a: float, *rates: str) -> list[float]:
        return [functions[r](a, time - (age - a)) if r in functions else 0.0 for r in rates]

    def slope(a: float, state: Floats) -> list[float]:
        """omega is kept apart, or it would take S and C below the tolerance at high ages."""
        iota, rho, chi, omega = along_cohort(a, "iota", "rho", "chi", "omega")
        s, c, _ = state
        return [rho * c - iota * s, iota * s - (rho + chi) * c, omega]

    rates = along_cohort(age, "iota", "rho", "chi", "omega")
    s, c, hazard = 1.0, 0.0, 0.0
    if Integrand[name].needs_ode:
        [c] = along_cohort(0.0, "pini")
        s = 1.0 - c
        # The rates at the end alone decide whether there is anything to solve, as in dismod_at.
        if 10.0 * age * max(rates) >= abs_tol:
            from scipy.integrate import solve_ivp

            solved = solve_ivp(
                slope, (0, age), [s, c, 0.0], "LSODA", atol=abs_tol, rtol=_RELATIVE_TOLERANCE
            )
            require(solved.success, f"The ODE cannot be solved up to age {age}: {solved.message}")
            s, c, hazard = solved.y[:, -1].tolist()
    prevalence, alive = c / (s + c) if s + c else math.nan, math.exp(-hazard)
    return float(_FORMULAS[name](prevalence, s * alive, c * alive, *rates))


def _mean(points: Sequence[float], values: Sequence[float]) -> float:
    if points[0] == points[-1]:
        return values[0]
    return float(np.trapezoid(values, points) / (points[-1] - points[0]))


def average_integrand(
    rate_fun: RateFunctions,
    integrand_name: str,
    grid: Mapping[str, Sequence[float]],
    abs_tol: float,
) -> float:
    """Average an integrand for rates that are given as functions.

    Each point's cohort is followed from age 0 by scipy's adaptive solver.

    Args:
        rate_fun: Maps rate names to functions of age and time. A missing rate is zero.
        integrand_name: Such as "prevalence".
        grid: Lists of points, under the keys "age" and "time".
        abs_tol: The solver's absolute tolerance.

    Returns:
        The average over the grid, by the trapezoid rule.

    Example:
        >>> rates, grid = {"iota": lambda age, time: 0.01}, {"age": [50.0], "time": [2020.0]}
        >>> round(dismod_py.average_integrand(rates, "prevalence", grid, 1e-8), 4)  # 1 - exp(-0.5)
        0.3935
    """
    require_types(
        rate_fun=(rate_fun, dict),
        integrand_name=(integrand_name, str),
        grid=(grid, dict),
        abs_tol=(abs_tol, float),
    )
    require(integrand_name in INTEGRAND_NAMES, f"There is no integrand {integrand_name!r}.")
    ages, times = grid["age"], grid["time"]
    lines = [[_at_point(rate_fun, integrand_name, a, t, abs_tol) for t in times] for a in ages]
    return _mean(ages, [_mean(times, line) for line in lines])


def metropolis(
    log_f: Callable[[Floats], float], m: int, x0: Floats, s: float | Floats
) -> tuple[int, Floats]:
    """Run random-walk Metropolis, with normal steps from numpy's global generator.

    Args:
        log_f: The log density, up to a constant.
        m: The number of states.
        x0: The first state.
        s: The steps' standard deviation: one number, or one for each component.

    Returns:
        The number of accepted proposals, and the states as the rows of an array.

    Example:
        >>> import numpy as np
        >>> accepted, states = dismod_py.metropolis(lambda x: -x @ x / 2, 100, np.zeros(2), 1.0)
        >>> states.shape
        (100, 2)
    """
    x = np.array(x0, float)
    here = log_f(x)
    require(here > -math.inf, "log_f(x0) is -inf. Start where the density is above zero.")
    accepted, chain = 0, np.tile(x, (m, 1))
    for step in range(1, m):
        y = x + s * np.random.normal(0.0, 1.0, len(x))
        there = log_f(y)
        if there > -math.inf and np.random.uniform() <= np.exp(np.minimum(there - here, 0.0)):
            accepted, x, here = accepted + 1, y, there
        chain[step] = x
    return accepted, chain
