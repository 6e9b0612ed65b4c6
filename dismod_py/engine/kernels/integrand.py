"""The integrands, and their partial derivatives."""

from dismod_py.common.names import Integrand
from dismod_py.engine.kernels.compiler import inlined
from dismod_py.engine.kernels.jets import Jet, Lanes, where


@inlined
def of_prevalence(
    kind: int, zero: Jet, used: Lanes, p: Jet, q: Jet, iota: Jet, chi: Jet, omega: Jet
) -> tuple[Jet, Jet, Jet, Jet, Jet]:
    """An integrand that needs only p = 1 - q, and its derivatives in p, iota, chi and omega."""
    if kind == Integrand.prevalence:
        return p, zero + 1.0, zero, zero, zero
    if kind == Integrand.Tincidence:
        return iota * q, -iota, q, zero, zero
    if kind == Integrand.mtspecific:
        return chi * p, chi, zero, p, zero
    if kind == Integrand.mtall:
        return omega + chi * p, chi, zero, p, zero + 1.0
    per_death = 1.0 / where(used, omega + chi * p, 1.0)
    f = (omega + chi) * per_death
    return f, -f * chi * per_death, zero, (1.0 - f * p) * per_death, (1.0 - f) * per_death


@inlined
def integrand(
    kind: int, zero: Jet, used: Lanes, s: Jet, c: Jet, iota: Jet, rho: Jet, chi: Jet, omega: Jet
) -> tuple[Jet, Jet, Jet, Jet, Jet, Jet, Jet]:
    """The value, and its derivatives in S, C, iota, rho, chi and omega.

    Lanes where `used` is zero have no point here, and are kept from dividing by zero.
    A multiplier's own value (`mulcov_N`) arrives in the place of iota.
    """
    one = zero + 1.0
    f = f_s = f_c = f_iota = f_rho = f_chi = f_omega = zero
    if kind <= Integrand.Sincidence:
        f, f_iota = iota, one
    elif kind == Integrand.remission:
        f, f_rho = rho, one
    elif kind == Integrand.mtexcess:
        f, f_chi = chi, one
    elif kind == Integrand.mtother:
        f, f_omega = omega, one
    elif kind == Integrand.mtwith:
        f, f_chi, f_omega = omega + chi, one, one
    elif kind == Integrand.relrisk:
        f_chi = 1.0 / where(used, omega, 1.0)
        f, f_omega = 1.0 + chi * f_chi, -chi * f_chi * f_chi
    elif kind == Integrand.susceptible:
        f, f_s = s, one
    elif kind == Integrand.withC:
        f, f_c = c, one
    else:
        per_person = 1.0 / where(used, s + c, 1.0)
        p, q = c * per_person, s * per_person
        f, f_p, f_iota, f_chi, f_omega = of_prevalence(kind, zero, used, p, q, iota, chi, omega)
        f_p *= per_person
        f_s, f_c = -f_p * p, f_p * q
    return f, f_s, f_c, f_iota, f_rho, f_chi, f_omega
