"""The usual words for columns, measures, sexes and units."""

import functools
import math
import re
import unicodedata

from dismod_py.common.names import INTEGRAND_NAMES
from dismod_py.files.age_groups import DASH, YEARS_IN
from dismod_py.inputs.nine_tables.defaults.rates import STOCKS


@functools.lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Letters and digits only: `Age start`, `age_start` and `AgeStart` are the same."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text).casefold())


def _table(**words: str) -> dict[str, tuple[str, ...]]:
    return {key: tuple(map(plain, [key, *text.split()])) for key, text in words.items()}


def _limit(word: str, *more: str) -> str:
    forms = "{0}_ci ci_{0} {0}_ui ui_{0} {0}_95 {0}_95_ci 95_ci_{0} {0}_ci_95 ci_95_{0} {0}_bound"
    return " ".join([forms.format(word), f"{word}_limit 95_ui_{word} {word}_95_ui", *more])


ROLES = _table(
    measure="integrand integrand_name measure_name parameter measure_type indicator data_type",
    mean="meas_value val value parameter_value estimate rate",
    standard_error="meas_std se std_error std_err",
    lower=_limit("lower", "lci lcl low ci_low conf_low lo"),
    upper=_limit("upper", "uci ucl high ci_high conf_high hi"),
    cases="numerator num events n_cases count number_of_cases no_of_cases",
    sample_size="effective_sample_size denominator denom person_years n population pyrs",
    age_lower="",
    age_upper="",
    age_start="start_age age_from age_min min_age age_group_years_start",
    age_end="end_age age_to age_max max_age age_group_years_end",
    age="age_group age_name age_group_name age_range age_band ages age_years "
    "age_grp age_class age_category",
    time_lower="",
    time_upper="",
    year_start="start_year year_from year_lower time_start",
    year_end="end_year year_to year_upper time_end",
    year="year_id years time period study_year calendar_year calendar_period year_group "
    "period_group year_range",
    sex="sex_name gender sex_id x_sex",
    node="node_name location_name location country area region_name region place",
    unit="units unit_name unit_of_measure per",
    metric="metric_name",
    cause="cause_name gbd_cause cause_of_death_or_injury",
    hold_out="is_outlier",
    ignore="",
    density="density_name",
    eta="",
    nu="",
)
"""What a column may be for, and its names, the most telling first."""
ROLE_OF = {name: role for role, names in ROLES.items() for name in names}
STUDY_HEADINGS = ("study", "studyid", "studyname", "nid", "citation", "fieldcitationvalue")
RATE_HEADINGS = (*ROLES["mean"], "cruderate", "proportion", "percent", "percentage")
RATE_HEADINGS += ("rates", "agespecificrate", "obsvalue")
"""Those that hold the values if no better column does."""
YEAR_SPAN = re.compile(rf"([0-9]{{4}})\s*(?:{DASH}|/)\s*([0-9]{{4}}|[0-9]{{2}})")
INTERVAL_LEVEL = (
    r"(?:95\s*%?[\s_]*)?(?:ci|ui|cri|(?:confidence|uncertainty|credible)[\s_]*intervals?)"
)
PERSON_TIME = re.compile(
    r"(total)?(p(erson|atient)years|pys?|pyrs|pyears|pyar|persontime)(atrisk|offollowup)?"
)
EXAMINED = re.compile(
    r"n|(total|numberof|noof|number|no|n)?(participants|subjects|examined|tested|screened)"
    r"|(total)?sample(size)?"
)
_TELLING = re.compile(r"(?i)month|week|day|log|relative|of (the )?(estimate|mean)|\b(80|90|99)\b")

_MEASURES = _table(
    Sincidence="incidence inc incidence_density incidence_hazard susceptible_incidence iota",
    Tincidence="total_incidence population_incidence",
    prevalence="prev point_prevalence birth_prevalence prevalence_at_birth "
    "live_birth_prevalence total_birth_prevalence",
    remission="rem recovery cure rho",
    mtexcess="excess_mortality emr case_fatality chi",
    mtspecific="cause_specific_mortality csmr disease_specific_mortality specific_mortality "
    "disease_mortality mortality mort deaths death",
    mtall="all_cause_mortality acmr total_mortality all_cause",
    mtother="other_cause_mortality other_mortality background_mortality omega",
    mtwith="with_condition_mortality mortality_with_condition",
    mtstandard="smr standardised_mortality standardized_mortality",
    relrisk="relative_risk rr relative_mortality relative_risk_of_death relative_risk_of_mortality "
    "rr_mortality",
    susceptible="",
    withC="with_condition",
    duration="mean_duration average_duration disease_duration duration_of_illness",
)
DURATION = "duration"  # a measure that becomes remission
_MEASURE_OF = {word: name for name in (*INTEGRAND_NAMES, DURATION) for word in _MEASURES[name]}
MEASURE_WORDS = {name: name for name in _MEASURES} | {
    "Sincidence": "incidence",
    "Tincidence": "total incidence",
    "mtexcess": "excess mortality",
    "mtspecific": "cause-specific mortality",
    "mtall": "all-cause mortality",
    "mtother": "other-cause mortality",
    "mtwith": "with-condition mortality",
    "mtstandard": "standardised mortality",
    "relrisk": "relative risk",
}
OTHER_METRICS = ("ylds", "ylls", "dalys", "yld", "yll", "daly")
_COUNTS = {
    plain(word): measure
    for measure, words in {
        "Sincidence": "new_cases incident_cases",
        "prevalence": "prevalent_cases existing_cases",
        "mtspecific": "deaths death",
        "mtall": "all_cause_deaths total_deaths all_deaths deaths_all_causes",
    }.items()
    for word in words.split()
}
_VALUE_ROLES = ("mean", "standard_error", "lower", "upper", "cases", "sample_size")
_PARTS = {word: role for role in _VALUE_ROLES for word in ROLES[role]}
_PARTS |= {"prob": "mean", "pct": "mean", "percent": "mean", "pop": "sample_size"}
_PARTS |= {"number": "cases", "numberof": "cases", "noof": "cases", "deaths": "cases"}
RATIOS = ("mtstandard", "relrisk")
UNSCALED = (*RATIOS, DURATION)  # by a unit such as `per 1,000`
PROPORTIONS = STOCKS

_SEXES = {
    -0.5: "female females f women woman w girls girl",
    0.5: "male males m men man boys boy",
    0.0: "both bothsexes b all persons people t total mixed combined mf maleandfemale "
    "fm overall bothgenders bothsex malefemale femalemale malesandfemales femaleandmale "
    "menwomen menandwomen womenandmen bothsexescombined",
}
SEX_OF = {word: value for value, words in _SEXES.items() for word in words.split()}
SEX_OF_GBD_ID = {1.0: 0.5, 2.0: -0.5, 3.0: 0.0}
TRUTHS = {"yes": 1.0, "y": 1.0, "true": 1.0, "no": 0.0, "n": 0.0, "false": 0.0}
_ERROR = re.compile(r"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|N/A|SPILL!|CALC!)|Err:5[0-9]{2}")
UNCOMPUTED = "#FORMULA!"  # in place of a formula that has no stored value
DITTO_MARKS = ('"', "''", '-"-', "\u201d", "\u201c", "\u3003", "ditto")
_TIME_UNIT = "(day|week|month|year)s?"
SHORT_TIMES = re.compile(r"month|week|day", re.IGNORECASE)
SHORT_RATES = re.compile(
    r"(?<![a-z])per(?![a-z])([^;]{0,30}(month|week|day)| ([2-9]|10) years)|/ ?(month|week|day)",
    re.IGNORECASE,
)
IN_MULTIPLES = re.compile(r"\bin (thousands|millions)|['(]000", re.IGNORECASE)
MULTIPLES = re.compile(r"thousand|million|000|\bk\b|10(\^|\*\*)|1e[0-9]", re.IGNORECASE)
_MAGNITUDES = {"": 1.0, "k": 1e3, "mille": 1e3, "hundred": 1e2, "thousand": 1e3, "million": 1e6}
_MAGNITUDES |= {"tenthousand": 1e4, "hundredthousand": 1e5, "lakh": 1e5, "billion": 1e9}
_WORDS = "|".join(sorted(filter(None, _MAGNITUDES), key=len, reverse=True))
_PER_POWER = re.compile(r"(?:per|/)[\s_]*(?:10\s*(?:\^|\*\*)\s*|1e\+?0?)([0-9])(?![0-9])")
_PER_NUMBER = re.compile(
    r"(?:per|/(?=\s*1(?:00|[,. ]000)))[\s_]*(10*(?:[,.' _]000)*)(?![,.-]?[0-9]|\s*[\^*]|e[0-9+])"
    rf"(?:[\s_]*({_WORDS})s?(?![a-z]))?"
)
# Not the 95% of an interval, a percentile, or an escape in an address.
_PERCENT = re.compile(r"(?<![0-9])(?<![0-9] )(%(?![0-9])|per ?cent(?!ile)|pct)")
_PER_WORD = re.compile(rf"per(?:one)?({_WORDS.removesuffix('|k')})")
_MISSING = {"", "na", "nan", "null", "none", "nr", "nd", "missing", "unknown", "notreported"}
_MISSING |= {"notstated", "notgiven", "notavailable", "notapplicable"}
PLAIN_UNITS = ("1", "proportion", "share", "fraction", "ratio", "perpersonyear", "peryear")


def is_missing(text: str) -> bool:
    """Also dashes, dots and Excel's errors."""
    if text[-1:].isdecimal() or text.endswith(("%", "\N{PER MILLE SIGN}")):
        return False
    return plain(text) in _MISSING or is_error(text)


def is_birth(age: str) -> bool:
    return bool(re.fullmatch(r"(at)?(live)?births?|newborns?|liveborn", plain(age)))


def sex_named_in(text: str) -> float:
    """The one sex that a name or a title speaks of; or else both."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", text)
    sexes = {SEX_OF.get(word.casefold()) or 0.0 for word in words if len(word) > 2} - {0.0}
    return sexes.pop() if len(sexes) == 1 else 0.0


def is_error(text: str) -> bool:
    return bool(_ERROR.fullmatch(text))


def heading_key(text: str) -> str:
    """Without a remark in brackets, as in `Age (years)`, unless that changes the meaning."""
    return plain(text if _TELLING.search(text) else re.sub(r"[(\[].*[)\]]", "", text))


@functools.lru_cache(maxsize=4096)
def measure_column(heading: str) -> tuple[str, str] | None:
    """The measure and the role of a heading such as `inc_num`, `Deaths` or `Prevalence (%)`."""
    key = heading_key(without_unit(heading))
    if key in _COUNTS and not names_a_unit(heading):
        return _COUNTS[key], "cases"
    if measure := measure_of(heading) or measure_of(re.sub(r"(?i)^crude[ _]?", "", heading)):
        return measure, "mean"
    remark = "".join(re.findall(r"\((.*)\)", heading))
    if plain(remark) in _PARTS and not _is_unit(remark):  # as in `Prevalence (SE)`
        key += plain(remark)
    elif remark and not _is_unit(remark) and "95" not in remark:
        return None
    for word in sorted(_PARTS, key=len, reverse=True):
        for rest in (key.removesuffix(word), key.removeprefix(word)):
            if rest != key and (measure := _COUNTS.get(rest) or measure_of(rest)):
                return measure, "cases" if word == "n" and rest in _COUNTS else _PARTS[word]
    return None


def measure_of(word: str) -> str | None:
    """A remark in brackets is no part of the word, unless it is all that is known."""
    if re.fullmatch(rf"(?i)({'|'.join(_MEASURES[DURATION])})(in)?{_TIME_UNIT}", plain(word)):
        return DURATION
    if (bare := without_unit(word)) != word and _is_unit(word) and "(" not in word:
        word = bare
    outside, inside = re.sub(r"\(.*\)", "", word), "".join(re.findall(r"\((.*)\)", word))
    names = []
    for key in map(plain, (outside, inside)):
        stem = re.sub(r"rates?$", "", key)
        stem = re.sub(r"(?<=edmortality)ratio$", "", stem)
        names.append(_MEASURE_OF.get(key) or _MEASURE_OF.get(stem))
    # "mortality (all cause)" and "incidence (cumulative)" are not what their first word says.
    return names[0] if not inside or names[0] == names[1] or _is_unit(inside) else None


def _is_unit(text: str) -> bool:
    return bool(unit_of(text) or plain(text) in PLAIN_UNITS) and not SHORT_TIMES.search(text)


def without_interval(heading: str) -> str:
    """`Prevalence (95% CI)` becomes `Prevalence`."""
    return re.sub(rf"(?i)(?<=.)[\s,]*[(\[]{INTERVAL_LEVEL}[)\]]", "", heading, count=1)


def without_unit(text: str) -> str:
    return re.sub(r"(?i)[\s_,]per[\s_]*[0-9].*", "", text)


def unit_of(text: str) -> float | None:
    """The number that a text such as `per 100,000`, `per 10^5` or `%` says to divide by."""
    text = re.sub(r"(?<=10)(?=[²³⁴-⁹])", "^", text.casefold())
    text = unicodedata.normalize("NFKC", text)
    if power := _PER_POWER.search(text):
        return 10.0 ** int(power[1])
    if number := _PER_NUMBER.search(text):
        return float(re.sub(r"\D", "", number[1])) * _MAGNITUDES[number[2] or ""]
    if word := _PER_WORD.search(plain(text)):
        return _MAGNITUDES[word[1]]
    if "\N{PER MILLE SIGN}" in text:
        return 1e3
    return 100.0 if _PERCENT.search(text) else None


def time_unit_of(text: str) -> float:
    """How many of the text's days, weeks or months make a year. NaN if it names none."""
    unit = re.search(_TIME_UNIT, text.casefold())
    return 1 / YEARS_IN[unit[0][0]] if unit else math.nan


def names_a_unit(text: str) -> bool:
    """Even one that `unit_of` does not know."""
    return bool(unit_of(text) or re.search(r"(?<![a-z])(?<!as )per[\s_]*[0-9]", text.casefold()))
