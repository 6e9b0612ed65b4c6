"""The tables of the multi-state life table. They refer to each other by name, not by id."""

from dataclasses import replace

from dismod_py.storage.schema import Column, Schema


def _columns(kind: str, nullable: bool = False, **meanings: str) -> tuple[Column, ...]:
    return tuple(Column(name, kind, meaning, nullable) for name, meaning in meanings.items())


def _reals(**meanings: str) -> tuple[Column, ...]:
    return _columns("real", False, **meanings)


def _optional(**meanings: str) -> tuple[Column, ...]:
    return _columns("real", True, **meanings)


def _arms(**meanings: str) -> tuple[Column, ...]:
    """Each column for the intervention, and for business as usual."""
    both: dict[str, str] = {}
    for name, meaning in meanings.items():
        both |= {name: meaning, f"bau_{name}": "the same, in business as usual"}
    return _optional(**both)


def _table(name: str, meaning: str, *groups: tuple[Column, ...]) -> Schema:
    return Schema(f"mslt_{name}", meaning, sum(groups, ()), optional=True)


_SEX = _columns("text", sex="in lower case")
_SEX_AGE = _SEX + _columns("integer", age="in whole years; the last row holds for older ages")
_STRATUM = _columns("text", True, stratum="such as a level of deprivation; null: all")
_FROM_YEAR = _columns("integer", True, year="from when the row holds; null: always")
_DISEASE = _columns("text", disease="its name")
_RISK = _columns("text", risk_factor="its name")
_INTERVENTION = _columns("text", intervention="its name in the scenario")
_CELL = (
    _columns("integer", year_of_birth="with sex, the cohort")
    + _SEX
    + _columns("integer", age="during the year", year="the calendar year")
)
_CHRONIC_RATES = _reals(
    incidence="per year, among those without the disease",
    remission="per year",
    case_fatality="per year",
    prevalence="a proportion",
)
_TREND = "log change per year"
_INTERVAL = "over the draws; null without draws"
_LIMITS = _optional(lower="the 2.5 percentile", upper="the 97.5 percentile")
_COUNTS = _arms(new_cases="people, within the year", new_deaths="of the disease, within the year")
_SEX_OR_ALL = _columns("text", True, sex="null: all")

# fmt: off
_INPUTS = (
    _table("cohort", "Who is alive at the start.",
        _SEX, _columns("integer", age="in the first year"), _reals(population="people"), _STRATUM),
    _table("birth", "Cohorts that are yet to be born.",
        _SEX, _columns("integer", year="of birth"), _reals(births="people"), _STRATUM),
    _table("all_cause", "Mortality, disability and costs from all causes.",
        _SEX_AGE, _FROM_YEAR,
        _reals(acmr="deaths per person-year, before any trend", yld_rate="0 to 1"),
        _optional(acmr_trend=_TREND, acmr_apc="the same, as a percent change",
            cost_per_year="for each survivor or person-year", cost_last_year="for each death"),
        _STRATUM),
    _table("chronic", "Chronic diseases. One is absent before its first age, or in a sex it lacks.",
        _DISEASE, _SEX_AGE, _CHRONIC_RATES, _reals(disability_rate="per case"),
        _columns("text", True, source="the fit that it was linked from; null: loaded"), _STRATUM),
    _table("chronic_trend", "Their trends. An absent row means none.",
        _DISEASE, _SEX, _optional(incidence=_TREND, remission=_TREND, case_fatality=_TREND),
        _columns("integer", True, age="the last row holds for older ages; null: all"), _STRATUM),
    _table("chronic_draw", "Posterior draws of linked diseases.",
        _DISEASE, _columns("integer", draw="from 1"), _SEX_AGE, _CHRONIC_RATES),
    _table("acute", "Acute diseases.",
        _DISEASE, _SEX_AGE,
        _reals(mortality="per person-year of everyone", disability_rate="per person of everyone"),
        _optional(incidence="episodes per person-year of everyone"), _STRATUM),
    _table("disease_cost", "The costs of chronic and acute diseases.",
        _DISEASE, _SEX_AGE,
        _optional(cost_per_case="for each year with it, or each acute episode",
            cost_first_year="further, for each new case", cost_of_death="for each death of it"),
        _STRATUM),
    _table("risk_share", "The exposure to each risk factor.",
        _RISK, _columns("text", state="a category; or never, current, quit_0, ..."), _SEX_AGE,
        _reals(share="of everyone"), _optional(mortality_rr="for delayed recovery; null: 1"),
        _STRATUM),
    _table("risk_flow", "Yearly proportions. A risk factor with rows here has delayed recovery.",
        _RISK, _SEX_AGE, _reals(uptake="of never", cessation="of current"),
        _optional(uptake_decline="its yearly fall", price_elasticity="for the price policy"),
        _STRATUM),
    _table("risk_recovery", "Relative risks with delayed recovery.",
        _RISK, _DISEASE, _SEX_AGE,
        _reals(rr_current="while exposed", rr_quit="on quitting", decay="of the excess, per year",
            rr_final="after the delay"),
        _STRATUM),
    _table("risk_category", "Relative risks by category.",
        _RISK, _DISEASE, _columns("text", state="the category"), _SEX_AGE, _reals(rr="above 0"),
        _STRATUM),
    _table("risk_price", "The price path of the price policy.",
        _RISK, _columns("integer", year="from when it holds"), _reals(price="above 0")),
    _table("risk_exposure", "The distribution of each continuous risk factor.",
        _RISK, _SEX_AGE, _FROM_YEAR, _reals(mean="of the exposure", sd="its standard deviation"),
        _optional(height="in metres, for a change of weight"), _STRATUM),
    _table("risk_relative", "Relative risks of a continuous exposure, or of having a disease.",
        _RISK, _DISEASE, _SEX_AGE, _optional(exposure="a point of a tabled curve; null: none"),
        _reals(rr="at that point; else per unit, or with the disease"),
        _optional(rr_se="the standard error of log rr"), _STRATUM),
)

_RESULTS = (
    _table("run", "The last run. One row.",
        _columns("text", scenario="the text of its file"), _columns("integer", draws="0 or more"),
        _optional(threshold="what a HALY is worth; null: not given")),
    _table("life_table", "Each cohort's years, from the central inputs.",
        _INTERVENTION, _CELL,
        _arms(prev_population="alive at the start of the year", population="alive at its end",
            acmr="deaths per person-year", pr_death="within the year", deaths="within the year",
            yld_rate="disability", person_years="lived in the year", HALY="the same, adjusted",
            LE="life expectancy; null if nobody is alive", HALE="the same, adjusted",
            cumulative_pr_death="so far",
            discounted_person_years="to the first year", discounted_HALY="to the first year",
            cost="to the health system; null without costs", discounted_cost="to the first year"),
        _columns("integer", cut_by_horizon="1 if the horizon cuts LE and HALE short"),
        _arms(disease_cost="the part of cost that diseases cause",
            discounted_disease_cost="to the first year"),
        _STRATUM),
    _table("disease", "Chronic diseases by cohort and year.",
        _INTERVENTION, _DISEASE, _CELL,
        _arms(incidence="as used", prevalence="at the end of the year",
            deaths="the proportion dead of the disease so far, were there no other cause"),
        _COUNTS, _STRATUM),
    _table("acute_disease", "Acute diseases by cohort and year.",
        _INTERVENTION, _DISEASE, _CELL, _arms(mortality="as used", disability_rate="as used"),
        _COUNTS, _STRATUM),
    _table("exposure", "Exposure with delayed recovery, for risk factors that a policy changes.",
        _INTERVENTION, _RISK, _CELL,
        _arms(never="a proportion", current="a proportion", former="a proportion"), _STRATUM),
    _table("category", "Exposure by category, for risk factors that a policy changes.",
        _INTERVENTION, _RISK, _columns("text", state="the category"), _CELL,
        _arms(share="of the cohort"), _STRATUM),
    _table("mean_exposure", "Continuous exposure, for risk factors that a policy changes.",
        _INTERVENTION, _RISK, _CELL, _arms(mean="null before the exposure's first age"), _STRATUM),
    _table("summary", "Totals and gains.",
        _INTERVENTION,
        _columns("text", level="overall, sex, cohort, year, stratum, stratum_sex or stratum_year"),
        _columns("text", True, sex="at the levels sex and cohort"),
        _columns("integer", True, year_of_birth="at the level cohort", year="at the level year"),
        _columns("text", measure="such as HALY or discounted_cost"),
        _optional(bau="in business as usual", value="with the intervention", gain="value - bau",
            percent_gain="of bau", gain_mean=_INTERVAL, gain_median=_INTERVAL,
            gain_lower="the 2.5 percentile", gain_upper="the 97.5 percentile"),
        _columns("integer", cut_by_horizon="1 if the horizon ends before these lives do"),
        _STRATUM),
    _table("prevalence", "Chronic prevalence among each year's survivors.",
        _INTERVENTION, _DISEASE, _columns("integer", year="the calendar year"),
        _arms(prevalence="a proportion", lower="the 2.5 percentile", upper="the 97.5 percentile"),
        _STRATUM),
    _table("averted", "Each disease's cases, deaths and costs, and how many are averted.",
        _INTERVENTION, _DISEASE, _columns("text", level="as in mslt_summary, but not cohort"),
        _STRATUM, _SEX_OR_ALL, _columns("integer", True, year="null: the whole run"),
        _columns("text", measure="cases, deaths, disease_cost or discounted_disease_cost"),
        _optional(bau="in business as usual", value="with the intervention", averted="bau - value",
            percent_averted="of bau"),
        _LIMITS),
    _table("attributable", "What each risk factor causes in the first year of business as usual.",
        _RISK, _DISEASE, _columns("text", level="overall, sex, stratum or stratum_sex"),
        _STRATUM, _SEX_OR_ALL, _columns("text", measure="cases or deaths"),
        _optional(total="from all causes of the disease", attributable="to the risk factor",
            attributable_lower="the 2.5 percentile", attributable_upper="the 97.5 percentile",
            fraction="attributable / total"),
        _LIMITS),
    _table("acceptability", "The cost-effectiveness acceptability curve. Needs costs and draws.",
        _INTERVENTION, _reals(threshold="what a HALY is worth"),
        _optional(net_benefit="threshold * discounted HALYs gained - discounted cost"), _LIMITS,
        _reals(probability="that the net benefit is above 0",
            probability_best="that it is also the highest of all interventions")),
    _table("draw", "The gains in each draw, overall and by stratum.",
        _INTERVENTION, _columns("integer", draw="0 is the central inputs"),
        _columns("text", measure="as in mslt_summary"), _optional(gain="value - bau"), _STRATUM),
)
# fmt: on

MSLT_INPUTS = {table.name: table for table in _INPUTS}
MSLT_RESULTS = {table.name: replace(table, result=True) for table in _RESULTS}
MSLT_TABLES = MSLT_INPUTS | MSLT_RESULTS
