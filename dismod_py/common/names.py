"""The vocabulary of a model. Member names are spelled as the database spells them."""

from enum import IntEnum


class Rate(IntEnum):
    pini = 0
    iota = 1
    rho = 2
    chi = 3
    omega = 4


class Integrand(IntEnum):
    """What a row measures. Those from `susceptible` on need the ODE."""

    mulcov = 0
    Sincidence = 1
    remission = 2
    mtexcess = 3
    mtother = 4
    mtwith = 5
    relrisk = 6
    susceptible = 7
    withC = 8
    prevalence = 9
    Tincidence = 10
    mtspecific = 11
    mtall = 12
    mtstandard = 13

    @property
    def needs_ode(self) -> bool:
        return self >= Integrand.susceptible


class Density(IntEnum):
    """The values are the ids that `create_database` writes."""

    uniform = 0
    binomial = 1
    gaussian = 2
    laplace = 3
    students = 4
    log_gaussian = 5
    log_laplace = 6
    log_students = 7
    cen_gaussian = 8
    cen_laplace = 9
    cen_log_gaussian = 10
    cen_log_laplace = 11


class NoiseEffect(IntEnum):
    """How the noise multipliers change a measurement's standard deviation."""

    add_std_scale_all = 0
    add_std_scale_none = 1
    add_var_scale_all = 2
    add_var_scale_none = 3


class PriorKind(IntEnum):
    """What a prior is about: a variable, or its difference to the next age or time."""

    # Not `value`, which every enum member already has as an attribute.
    level = 0
    dage = 1
    dtime = 2


PRIOR_KINDS = ("value", "dage", "dtime")
MULCOV_TYPES = ("rate_value", "meas_value", "meas_noise")
RATE_NAMES = tuple(rate.name for rate in Rate)
INTEGRAND_NAMES = tuple(kind.name for kind in Integrand if kind != Integrand.mulcov)
DENSITY_NAMES = tuple(density.name for density in Density)

LOG_DENSITIES = tuple(density for density in Density if "log_" in density.name)
CENSORED_DENSITIES = tuple(density for density in Density if density.name.startswith("cen_"))
STUDENT_DENSITIES = (Density.students, Density.log_students)
LAPLACE_DENSITIES = (Density.laplace, Density.log_laplace)
NONSMOOTH_DENSITIES = (*LAPLACE_DENSITIES, Density.cen_laplace, Density.cen_log_laplace)
