"""`check`: validate, and look for the mistakes that valid databases have. It writes nothing."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dismod_py.checks import assumptions, checked_data, residuals, rows, twenty_tables, values
from dismod_py.checks.checked_data import CheckedData
from dismod_py.checks.contradictions import contradictions
from dismod_py.checks.finding import Finding, by_importance, counted
from dismod_py.common.errors import InputError
from dismod_py.estimates.cascaded import Cascaded
from dismod_py.estimates.choice import has_results, read_estimates
from dismod_py.estimates.compared import Compared
from dismod_py.estimates.drawn import Drawn
from dismod_py.estimates.hierarchical import Hierarchical
from dismod_py.estimates.interface import Estimates
from dismod_py.workspace.session import Session

_RESULTS = {"fit": "a fit", "cascade": "a cascade", "estimate": "`estimate`"}


@dataclass(frozen=True)
class Checked:
    findings: list[Finding]
    data: CheckedData
    source: str | None
    """The command whose results were checked."""

    def __str__(self) -> str:
        number = counted(len(self.findings), "finding") if self.findings else "no findings"
        used = f"{self.data.used.sum():,} of {counted(len(self.data.used), 'data row')}"
        lines = [f"The database is valid, with {number} before a fit, which would use {used}."]
        if self.source:
            lines = [
                f"The database is valid, with {number} after {_RESULTS[self.source]}, which used "
                f"{used}.",
                *assumptions.stated(self.data),
            ]
        return "\n\n".join(["\n".join(lines), *map(str, by_importance(self.findings))])


def _of_data(data: CheckedData) -> Iterator[Finding]:
    yield from rows.duplicates(data)
    impossible = list(values.impossible_values(data))
    yield from impossible
    yield from contradictions(data.without([k for finding in impossible for k in finding.rows]))


def _of_estimate(estimates: Hierarchical) -> Checked:
    data = checked_data.of_estimate(estimates)
    remedy = "Do not use its results until it does."
    findings = [
        *rows.left_out_of_estimate(data),
        *_of_data(data),
        *(Finding("not_converged", doubt, remedy, "estimate_run") for doubt in estimates.doubts),
        *assumptions.of_estimate(data, estimates),
        *residuals.of_estimate(data, estimates),
    ]
    return Checked(findings, data, estimates.source)


def _of_cascade(data: CheckedData, cascaded: Cascaded, compared: Compared) -> Iterator[Finding]:
    for doubt in cascaded.doubts:
        yield Finding("not_converged", doubt, "See the table cascade_job.", "cascade_job")
    yield from assumptions.of_fit(data, cascaded.inputs, cascaded.root_vectors[0])
    used = ~compared.held_out
    measured, fitted = cascaded.measurements.take(used), compared.averages[used]
    yield from residuals.of_fit(data, measured, fitted, compared.residuals[used])


def _of_vectors(session: Session, drawn: Drawn | None, compared: Compared | None) -> Checked:
    """A fit, a cascade, or the model that they would fit."""
    cascaded = drawn if isinstance(drawn, Cascaded) else None
    with session.reading():
        subject = twenty_tables.read(
            session, drawn.workspace if drawn else None, with_fit=not cascaded
        )
    inputs, fit = subject.inputs, subject.fit
    data = checked_data.of_fit(inputs, subject.problem.data)
    findings = [
        *([subject.stale] if subject.stale else []),
        *rows.left_out_of_fit(data, inputs),
        *_of_data(data),
        *twenty_tables.findings(subject, session),
    ]
    if cascaded:
        findings += _of_cascade(data, cascaded, compared or cascaded.compared())
    elif fit:
        findings += assumptions.of_fit(data, inputs, fit.x)
        findings += residuals.of_fit(data, subject.used, fit.averages, fit.residuals)
    if drawn is None:
        for warning in inputs.warnings:
            session.warn(warning)
    return Checked(findings, data, "cascade" if cascaded else "fit" if fit else None)


def _examine(session: Session, estimates: Estimates | None, compared: Compared | None) -> Checked:
    with np.errstate(all="ignore"):  # the values under suspicion may be of any size
        if isinstance(estimates, Hierarchical):
            return _of_estimate(estimates)
        return _of_vectors(session, estimates if isinstance(estimates, Drawn) else None, compared)


def findings(estimates: Estimates, compared: Compared) -> list[Finding]:
    """Those beside the estimates' own caveats, the gravest first. Call this outside
    `Session.reading`. The session is left as it is."""
    return by_importance(_examine(estimates.session, estimates, compared).findings)


def _read(session: Session, source: str | None) -> tuple[Estimates | None, list[Finding]]:
    """Results that are out of date are a finding, unless `source` insists on them."""
    if source is None and not has_results(session.database):
        return None, []
    aside = twenty_tables.aside(session)
    session.resources.enter_context(aside.resources)
    try:
        estimates, faults = read_estimates(aside, source), aside.warnings
    except InputError as error:
        if source is not None:
            raise
        # Any other fault is met again when the model is read.
        estimates, faults = None, [*aside.warnings, *error.faults]
    stale = []
    for fault in faults:
        table = fault.table or ""
        if (command := table.partition("_")[0]) in ("estimate", "cascade"):
            remedy = f"Run `{command}` again before using its results."
            stale.append(Finding("stale", fault.message.partition(" Run ")[0], remedy, table))
        elif estimates is not None:
            session.warn(fault)
    return estimates, stale


def run(session: Session, source: str | None = None) -> Checked:
    with session.reading():
        estimates, stale = _read(session, source)
    checked = _examine(session, estimates, None)
    caveats = assumptions.of_caveats(estimates, checked.findings) if estimates else ()
    return Checked([*stale, *checked.findings, *caveats], checked.data, checked.source)
