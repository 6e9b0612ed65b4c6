"""What an intervention changes: rates directly, or the exposure to a risk factor."""

import dataclasses
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dismod_py.common.errors import InputError, choose_from
from dismod_py.files.read_csv import Sheet, key_of, read_sheet
from dismod_py.life_table.core.folder import side_table, unknown_columns
from dismod_py.life_table.core.frames import MAX_AGE, ByAge
from dismod_py.life_table.core.inputs import CHRONIC_RATES, Inputs, RiskFactor
from dismod_py.life_table.core.section import Section
from dismod_py.life_table.core.uncertainty import DISTRIBUTIONS, Spread

KEYS = ("name", "change", "policy", "cost")
CHANGE_KEYS = (
    *("target", "disease", "scale", "pif_file", "sex", "min_age", "max_age"),
    *("start_year", "end_year", "phase_in", "relative_sd", "distribution"),
)
POLICY_KEYS = ("risk_factor", "kind", "start_year", "shares", "shares_file")
_ALL_CAUSE = ("acmr", "yld_rate")
_OF_CHRONIC = (*CHRONIC_RATES, "disability_rate")
_OF_ACUTE = ("incidence", "mortality", "disability_rate")
_ROUNDING_OF_SHARES = 0.02
_FLOW_POLICIES = ("eradication", "free_generation", "price")


@dataclass(frozen=True)
class Change:
    target: str
    disease: str  # empty for an all-cause rate
    sex: str  # empty for all
    ages: tuple[int, int]
    years: tuple[int, int]
    phase_in: int
    scale: float
    pifs: ByAge | None
    spread: Spread | None


@dataclass(frozen=True)
class Policy:
    kind: str
    start_year: int
    shares: dict[str, float | ByAge]  # by category


@dataclass(frozen=True)
class Intervention:
    name: str
    changes: list[Change]
    policies: dict[str, Policy]  # by risk factor
    costs: dict[int, float]  # by year


def read_spread(section: Section, name: str, may_be_beta: bool) -> Spread:
    distribution = section.choice("distribution", DISTRIBUTIONS, "normal")
    if distribution == "beta" and not may_be_beta:
        section.reject("distribution", "That is for proportions. Use lognormal or normal.")
    return Spread(name, section.number("relative_sd", least=0.0), distribution)


def _side_sheet(file: Path, values: list[str]) -> Sheet:
    sheet = read_sheet(file, ["sex", "age", *values])
    if unknown := unknown_columns(sheet, ["sex", "age", "year", *values]):
        raise InputError(*unknown)
    if not len(sheet):
        raise InputError(f"{file} has no rows. Add them.")
    return sheet


def _side_table(sheet: Sheet, ours: str, theirs: str, inputs: Inputs) -> ByAge:
    frame = side_table(sheet, {ours: theirs})
    for sex, rows in frame.groups("sex").items():
        if sex not in inputs.sexes and sex not in inputs.all_cause.frame["sex"]:
            frame.reject(rows[0], "sex", choose_from(sex, inputs.sexes))
    return ByAge(frame, np.arange(len(frame)))


def _change(
    section: Section, inputs: Inputs, diseases: list[str], first_year: int, folder: Path
) -> Change:
    target, disease = (
        section.choice("target", dict.fromkeys((*_ALL_CAUSE, *_OF_CHRONIC, *_OF_ACUTE))),
        "",
    )
    if target not in _ALL_CAUSE:
        disease = section.choice("disease", inputs.diseases)
        if disease not in diseases:
            section.reject("disease", "It is not in the list of diseases at the top. Add it there.")
        allowed = _OF_CHRONIC if disease in inputs.chronic else _OF_ACUTE
        if target not in allowed:
            section.reject(
                "target", f"{disease} has no such rate. Use one of: {', '.join(allowed)}."
            )
    elif "disease" in section.values:
        section.reject("disease", f"{target} is for all causes. Take the disease out.")
    if ("scale" in section.values) == ("pif_file" in section.values):
        section.reject("scale", "Give either scale or pif_file.")
    pifs, scale = None, section.number("scale", 1.0, 0.0)
    if "pif_file" in section.values:
        sheet = _side_sheet(folder / section.text("pif_file"), ["pif"])
        pifs = _side_table(sheet, "pif", "pif", inputs)
    youngest, start = (
        section.whole("min_age", 0, 0, MAX_AGE),
        section.whole("start_year", first_year),
    )
    uncertain = {"relative_sd", "distribution"} & set(section.values)
    return Change(
        target=target,
        disease=disease,
        sex=section.choice("sex", inputs.sexes) if "sex" in section.values else "",
        ages=(youngest, section.whole("max_age", MAX_AGE, youngest, MAX_AGE)),
        years=(start, section.whole("end_year", 10**6, max(start, first_year))),
        phase_in=section.whole("phase_in", 1, 0) or 1,
        scale=scale,
        pifs=pifs,
        spread=read_spread(section, "", scale <= 1) if uncertain else None,
    )


def _in_order(name: str, changes: list[Change]) -> list[Change]:
    """Sorted, and with a name for each uncertain effect, so that the file's order cannot matter."""

    def place(change: Change) -> str:
        disease = key_of(change.disease)
        return f"{name} {change.target} {disease} {change.sex} {change.ages} {change.years}"

    def size(change: Change) -> str:
        file = change.pifs and change.pifs.frame.source
        return f"{change.scale} {change.phase_in} {change.spread} {file}"

    seen: Counter[str] = Counter()
    named = []
    for change in sorted(changes, key=lambda change: (place(change), size(change))):
        seen[place(change)] += 1
        label = f"{place(change)} {seen[place(change)]}"
        spread = change.spread and dataclasses.replace(change.spread, name=label)
        named.append(dataclasses.replace(change, spread=spread))
    return named


def _policy(
    section: Section, factor: RiskFactor, inputs: Inputs, first_year: int, folder: Path
) -> Policy:
    kind = (
        section.choice("kind", _FLOW_POLICIES)
        if factor.flows
        else section.choice("kind", ["shares"], "shares")
    )
    given = [key for key in ("shares", "shares_file") if key in section.values]
    if len(given) != (kind == "shares"):
        section.reject(
            [*given, "shares"][0], "Categories, and only they, need either shares or shares_file."
        )
    shares: dict[str, float | ByAge] = {}
    if given == ["shares"]:
        table = section.table("shares", None)
        named = {
            section.spelled("shares", k, factor.shares): table.number(k, least=0.0)
            for k in table.values
        }
        if abs(sum(named.values()) - 1.0) > _ROUNDING_OF_SHARES:
            section.reject(
                "shares", "Give shares that sum to 1; a category that is left out has none."
            )
        shares = {state: named.get(state, 0.0) for state in factor.shares}
    elif given:
        sheet = _side_sheet(folder / section.text("shares_file"), list(factor.shares))
        shares = {state: _side_table(sheet, "share", state, inputs) for state in factor.shares}
    if kind == "price" and factor.flows:
        elastic = not np.isnan(factor.flows.frame["price_elasticity"][factor.flows.rows]).any()
        if not (elastic and len(factor.prices) and factor.price_years[0] <= first_year):
            section.reject(
                "kind", f"That needs a price_elasticity, and prices from {first_year}. Load them."
            )
    return Policy(kind, section.whole("start_year", first_year), shares)


def read_interventions(
    top: Section, inputs: Inputs, diseases: list[str], first_year: int, folder: Path
) -> list[Intervention]:
    """With none in the scenario there is one that changes nothing, to show business as usual."""
    found: list[Intervention] = []
    for section in top.tables("intervention", KEYS):
        name = section.text("name")
        if name in (earlier.name for earlier in found):
            section.reject("name", "An earlier intervention has that name. Rename one.")
        changes = [
            _change(s, inputs, diseases, first_year, folder)
            for s in section.tables("change", CHANGE_KEYS)
        ]
        policies = {}
        for own in section.tables("policy", POLICY_KEYS):
            factor = own.choice("risk_factor", inputs.risk_factors)
            if factor in policies:
                own.reject(
                    "risk_factor", "This intervention has a policy for it already. Keep one."
                )
            policies[factor] = _policy(own, inputs.risk_factors[factor], inputs, first_year, folder)
        by_year, costs = section.table("cost", None), {}
        for year in by_year.values:
            if not (
                str(year).isascii()
                and str(year).isdigit()
                and 0 <= int(year) - first_year <= MAX_AGE
            ):
                section.reject(
                    "cost", f"Give amounts for years of the run, as in {{ {first_year} = 1e6 }}."
                )
            costs[int(year)] = by_year.number(year)
        found.append(
            Intervention(name, _in_order(name, changes), dict(sorted(policies.items())), costs)
        )
    return found or [Intervention("none", [], {}, {})]
