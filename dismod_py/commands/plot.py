"""`plot_rate_fit` and `plot_data_fit`."""

from collections.abc import Sequence

import numpy as np

from dismod_py.commands.plots import curves, residuals
from dismod_py.common.arrays import NONE
from dismod_py.common.errors import Fault, UsageError, choose_from
from dismod_py.common.names import RATE_NAMES, Rate
from dismod_py.workspace import likelihood
from dismod_py.workspace.workspace import Workspace


def rate_fit(workspace: Workspace, pdf_file: str, title: str, rates: Sequence[str]) -> set[str]:
    for name in rates:
        if name not in RATE_NAMES:
            raise UsageError(f"There is no rate {name!r}. {choose_from(name, RATE_NAMES)}")
    with workspace.session.reading():
        fit = workspace.vector("fit_var")
        samples = workspace.samples() if workspace.has("sample") else fit[None]
    model, variables = workspace.inputs.model, workspace.inputs.variables
    surfaces = []
    for rate in Rate:
        if rate.name in rates and model.rates[rate].parent_smoothing != NONE:
            grid = model.smoothings[model.rates[rate].parent_smoothing].grid
            on_grid = variables.parent_starts[rate] + np.arange(grid.size).reshape(
                len(grid.ages), -1
            )
            std = np.sqrt(
                ((samples[:, on_grid] - fit[on_grid]) ** 2).sum(axis=0) / max(len(samples), 1)
            )
            shown = std if std.any() and rate != Rate.omega else None
            surfaces.append(curves.Surface(rate.name, grid.ages, grid.times, fit[on_grid], shown))
    curves.write(pdf_file, title, surfaces)
    return {surface.name for surface in surfaces}


def data_fit(
    workspace: Workspace,
    pdf_file: str,
    title: str | None,
    max_plot: int | None,
    names: Sequence[str] | None,
) -> dict[str, int]:
    if max_plot is not None and max_plot < 1:
        raise UsageError(f"max_plot is {max_plot}. Give at least 1.")
    with workspace.session.reading():
        subset, fit = likelihood.data_subset(workspace), workspace.fit_to_data()
    inputs = workspace.inputs
    known, table, rows = inputs.tables["integrand"].names, inputs.tables["data"], inputs.data
    held_out = likelihood.held_out(inputs, subset)
    counts, fits = {}, []
    for name in [n for n in known if not n.startswith("mulcov_")] if names is None else names:
        if name not in known:
            message = f"The integrand table has no {name!r}. {choose_from(name, known)}"
            raise UsageError(Fault(message, "integrand"))
        chosen = np.flatnonzero(rows.integrand_id == known.index(name))
        counts[name] = int(np.count_nonzero(table["hold_out"][rows.ids[chosen]] == 0))
        if counts[name] >= 2:
            if max_plot is not None and len(chosen) > max_plot:
                # The same points each time, so that two plots of one fit can be compared.
                chosen = np.sort(
                    np.random.default_rng(0).choice(chosen, int(max_plot), replace=False)
                )
            fits.append(
                residuals.DataFit(
                    name=name,
                    data_id=inputs.tables.own_ids("data", rows.ids[chosen]).astype(float),
                    age=(rows.age_lower[chosen] + rows.age_upper[chosen]) / 2,
                    time=(rows.time_lower[chosen] + rows.time_upper[chosen]) / 2,
                    measured=table["meas_value"][rows.ids[chosen]],
                    model=fit["avg_integrand"][chosen],
                    residual=fit["weighted_residual"][chosen],
                    held_out=held_out[chosen],
                )
            )
    residuals.write(pdf_file, title, fits)
    return counts
