"""Which results of `fit` and `cascade` rest on what `init` took for granted."""

from collections.abc import Iterator

import numpy as np

from dismod_py.common.arrays import NONE
from dismod_py.common.names import Rate
from dismod_py.inputs.assumed_rates import RATE_WORDS
from dismod_py.inputs.nine_tables.defaults.rates import MEASURED_BY, STOCKS
from dismod_py.inputs.read import Inputs

_RELATIVE_TO_OMEGA = {"mtwith", "mtstandard", "relrisk"}


def _measures(inputs: Inputs, held_out_too: bool = False) -> set[str]:
    names, counts = inputs.tables["integrand"].names, np.ones(len(inputs.data), bool)
    if not held_out_too:
        counts = inputs.tables["data"]["hold_out"][inputs.data.ids] == 0
    present = {names[k] for k in np.unique(inputs.data.integrand_id[counts])}
    return present if held_out_too else present - set(inputs.options.hold_out_integrand)


def unmeasured_results(measures: set[str]) -> str:
    """Those of incidence and prevalence that no row measures, in words."""
    kinds = {"incidence": MEASURED_BY["iota"], "prevalence": STOCKS}
    return " and ".join(words for words, names in kinds.items() if measures.isdisjoint(names))


def caveats(inputs: Inputs) -> Iterator[str]:
    """There are none for twenty tables, where the user has stated everything."""
    if (nine := inputs.tables.nine) is None:
        return
    measures, sources, stated = _measures(inputs), nine.sources, inputs.background.assumed_rates
    resting, variables = unmeasured_results(measures), inputs.variables
    for rate in (rate for rate in Rate if sources.get(rate.name) == "assumed"):
        if (start := variables.parent_starts[rate]) == NONE:
            continue
        name, unit = RATE_WORDS[rate.name], "" if rate == Rate.pini else " a year"
        grid = inputs.model.smoothings[inputs.model.rates[rate].parent_smoothing].grid
        value = variables.mean[start : start + grid.size].max()
        yield (
            f"No data show {name}, so it is assumed to be {value:.2g}{unit}. The estimates of "
            f"{resting or 'the other rates'} rest on that, and their intervals are too narrow for "
            f'it. State what you know with `import --assume "{name}=VALUE"`.'
        )
    zero = [name for name in ("rho", "chi") if name not in sources and name not in stated]
    if zero and resting and "iota" in sources:
        names = " and ".join(RATE_WORDS[name] for name in zero)
        flag = "duration=YEARS" if "rho" in zero else '"excess mortality=VALUE"'
        yield (
            f"The estimates of {resting} rest on {names} being zero, which no data show. If cases "
            f"end, say how soon with `import --assume {flag}`."
        )
    has_life_table = not _measures(inputs, held_out_too=True).isdisjoint(MEASURED_BY["omega"])
    if measures & _RELATIVE_TO_OMEGA and not has_life_table and sources.get("omega") != "held":
        yield (
            "Excess mortality rests on a standard life table, as no data show other-cause "
            "mortality. Add rows of all-cause mortality, or give it with `import --assume`."
        )
