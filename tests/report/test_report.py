"""`report`, as headless Chromium draws it."""

import os
import re
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import population
import pytest
from support import create, datum, mulcov, one_rate, prior, rate, script, smooth, snapshot, sql

import dismod_py
from dismod_py.report import observed, report

EXAMPLE = Path(__file__).parents[2] / "example_db"
QUIET = ("gpu", "quic", "background-networking", "component-update", "sync")
HOSTILE = "</script><img src=http://localhost:1/x><b>&amp;%{x}$a$<!--"


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None and "DISMODPY_REQUIRE_BROWSER" not in os.environ:
        pytest.skip("There is no chromium on PATH.")
    assert program is not None, "DISMODPY_REQUIRE_BROWSER is set, but there is no chromium on PATH."
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = [f"--disable-{feature}" for feature in QUIET]
        yield playwright.chromium.launch(executable_path=program, args=flags)


@pytest.fixture
def shown(browser, tmp_path):
    """Opens a database's report. It may make no request and log nothing, to the test's end."""
    page, file, events = browser.new_page(offline=True), tmp_path / "report.html", []
    page.on("request", lambda request: events.append(request.url))
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(error.stack))

    def show(path):
        dismod_py.report(path, file)
        page.goto(file.as_uri())
        return page

    yield show
    page.close()
    assert events == [file.as_uri()]


def traces(page, section, title, kind):
    """The (x, y) of a panel's traces of one kind."""
    figure = page.locator(f"#{section} figure", has=page.locator("h3", has_text=title)).first
    assert figure.locator("svg .trace").count() > 0
    found = figure.locator(".plot").evaluate("plot => plot.data.map(t => [t.meta, t.x, t.y])")
    return [np.array([x, y], float) for meta, x, y in found if meta == kind]


def two_sexes(path, children=("north", "south")):
    """log iota = log 0.01 + 0.01 (year - 2000) + 0.4 sex + 0.1 z ± 0.2, measured closely."""
    data = [
        datum("Sincidence", value, value / 100, "log_gaussian", eta=0, **place, sex=sex, z=z)
        for node, effect in zip(children, (0.2, -0.2), strict=True)
        for year in (1990, 2005, 2020)
        for sex in (-0.5, 0.5)
        for z in (0, 2)
        for place in [{"node": node, "time": year, "age": (40, 60)}]
        for value in [0.01 * np.exp(0.01 * (year - 2000) + 0.4 * sex + 0.1 * z + effect)]
    ]
    parents = {"world": "", **dict.fromkeys(children, "world"), "town": children[0]}
    create(
        path,
        {"zero_sum_child_rate": "iota", "ode_step_size": 20},
        node_table=[{"name": name, "parent": parent} for name, parent in parents.items()],
        covariate_table=[{"name": name, "reference": 0.0} for name in ("sex", "z")],
        prior_table=[
            prior("iota", mean=0.02, lower=1e-6, upper=1.0, eta=0.0),
            prior("effect", "gaussian", std=1.0),
        ],
        smooth_table=[smooth("iota", "iota", times=(0, 1, 2)), smooth("effect", "effect")],
        rate_table=[rate("iota", "effect")],
        mulcov_table=[mulcov(name, "rate_value", "iota", "effect") for name in ("sex", "z")],
        data_table=[*data, data[0] | {"node": "town", "hold_out": 1}],
    )
    assert dismod_py.fit(path).converged
    return path


def test_the_choosers_show_the_true_rates_with_their_data(path, shown):
    before = snapshot(two_sexes(path), without=())
    page = shown(path)
    assert snapshot(path, without=()) == before
    assert "The fit converged" in page.inner_text("#fit")
    page.select_option("#year", label="1990")
    page.select_option("#node", "2")
    page.select_option("#sex", label="Male")
    truth = 0.01 * np.exp(-0.1 + 0.2 - 0.2)  # and the same in all earlier years
    assert "south, Male, 1990" in page.inner_text("#by-age h2")
    assert "per 1,000 person-years" in page.text_content("#by-age .plot")
    [(ages, iota)] = traces(page, "by-age", "Incidence", "estimate")
    np.testing.assert_allclose(iota, 1000 * truth, 1e-3)
    [(_, prevalence)] = traces(page, "by-age", "Prevalence", "estimate")
    np.testing.assert_allclose(prevalence, 100 * (1 - np.exp(-truth * ages)), 1e-3)

    wanted = dismod_py.export(path).query(
        "integrand == 'Sincidence' and node == 'south' and sex == 0.5 and time_lower == 1990"
    )
    [(_, band)] = traces(page, "by-age", "Incidence", "band")
    np.testing.assert_allclose(band[[-1, 0]], 1000 * wanted[["lower", "upper"]].iloc[0], 1e-5)

    _, (x, y) = traces(page, "by-age", "Incidence", "spans")
    assert x[:2].tolist() == [40, 60]
    np.testing.assert_allclose(np.unique(y)[:2], 1000 * truth * np.exp([0, 0.2]), 1e-6)
    page.select_option("#shown", "adjusted")
    page.select_option("#scale", "log")
    np.testing.assert_allclose(
        traces(page, "by-age", "Incidence", "data")[1][1], 1000 * truth, 1e-3
    )

    page.select_option("#sex", label="Female")
    [(years, iota)] = traces(page, "by-time", "Incidence", "estimate")
    np.testing.assert_allclose(
        iota[[0, -1]], 10 * np.exp(0.01 * (years[[0, -1]] - 2000) - 0.4), 1e-3
    )
    page.select_option("#age", label="10")
    assert traces(page, "by-time", "Incidence", "data") == []
    page.select_option("#node", "3")
    assert "does not tell town apart from north" in page.inner_text("#by-age")

    assert re.search(
        r"ratio, male to female\s+1.49 \(1.48 to 1.50\)", page.inner_text("#multipliers")
    )
    effects = np.hstack(traces(page, "children", "Incidence", "effect"))[0]
    np.testing.assert_allclose(effects, np.exp([-0.2, 0.2]), 1e-3)
    assert re.search(r"Incidence\s+24\s+1\s", page.inner_text("#residuals table"))
    assert "Remission (rho) is zero." in page.inner_text("#assumptions")


def test_names_stay_text(path, shown):
    two_sexes(path, (HOSTILE, "south"))
    sql(path, "update covariate set covariate_name = ? where covariate_id = 1", [HOSTILE])
    page = shown(path)
    page.select_option("#node", "1")
    assert HOSTILE in page.inner_text("#by-age h2")
    assert HOSTILE in page.inner_text("#multipliers table")
    assert HOSTILE[:31] + "…" in page.locator("#children .ytick").all_text_contents()
    page.evaluate(
        """() => { const plot = document.querySelector('#residuals .plot');
        Plotly.Fx.hover(plot, [{curveNumber: 0, pointNumber: 0}]); }"""
    )
    assert HOSTILE in page.text_content("#residuals .hovertext")
    assert page.locator("img, main a[href^=http]").count() == 0


def test_a_failed_fit_without_draws_says_so(path, shown):
    data = [datum("Sincidence", 0.02, 0.002)]
    dismod_py.fit(one_rate(path, data, node_table=[{"name": "world", "parent": ""}]), "fixed")
    script(
        path,
        "update fit_status set converged = 0, message = 'It stalled.';"
        "update data set hold_out = 1; update prior set lower = null, upper = null",
    )
    with pytest.warns(dismod_py.DismodWarning, match="no intervals|It stalled") as warned:
        page = shown(path)
    assert len(warned) == 2
    assert "Do not use these estimates. It stalled." in page.inner_text("#fit")
    assert re.search("There are no intervals.*iota", page.inner_text("#fit"))
    assert "not_converged" in page.inner_text("#findings")
    assert traces(page, "by-age", "Incidence", "band") == []
    np.testing.assert_allclose(traces(page, "by-age", "Incidence", "estimate")[0][1], 20, 1e-5)
    assert not page.is_visible("#sex")


def test_what_has_no_room_is_left_out_and_said_to_be(path, shown, monkeypatch):
    names = [f"place {k}" for k in range(300)]
    nodes = [{"name": "world", "parent": ""}] + [{"name": n, "parent": "world"} for n in names]
    data = [datum("Sincidence", 0.02 + k / 1e5, 0.002, node=n) for k, n in enumerate(names)]
    data += [datum("prevalence", 0.6, 0.1, node=names[-1])]
    dismod_py.fit(one_rate(path, data, child=prior("child", "gaussian", std=1.0), node_table=nodes))
    monkeypatch.setattr(observed, "MOST_ROWS", 100)
    monkeypatch.setattr(report, "MOST_BYTES", 0)
    monkeypatch.setattr(report, "LEAST_ROOM", 2_900)
    page = shown(path)
    offered = [text.strip() for text in page.locator("#node option").all_text_contents()]
    assert offered == ["world", *names[:8], names[-1]]
    assert "leaves out 291 places" in page.inner_text("#by-age")
    assert "a random 100 of the 301 data rows" in page.inner_text("#by-age")
    assert len(traces(page, "by-age", "Prevalence", "data")) == 1
    assert np.hstack(traces(page, "children", "Incidence", "effect")).shape == (2, 300)


def test_a_life_table_alone(path, shown):
    dismod_py.mslt_load(path, EXAMPLE / "population")
    with pytest.raises(dismod_py.InputError, match="Run `mslt run` first"):
        dismod_py.report(path, f"{path}.html")
    change = {"target": "acmr", "scale": 0.9, "relative_sd": 0.1}
    scenario = {"start_year": 2020, "diseases": [], "uncertainty": {"draws": 20}}
    summary = dismod_py.mslt_run(
        path, scenario | {"intervention": [{"name": HOSTILE, "change": [change]}]}
    ).query("measure == 'HALY'")
    page = shown(path)
    gain, lower, upper = summary.query("level == 'overall'")[
        ["gain", "gain_lower", "gain_upper"]
    ].iloc[0]
    assert f"{gain:,.0f} ({lower:,.0f} to {upper:,.0f})" in page.inner_text("#health table")
    assert page.text_content("#health .legendtext") == HOSTILE
    [drawn] = traces(page, "health", "HALYs gained by year", "estimate")
    np.testing.assert_allclose(drawn.T, summary.query("level == 'year'")[["year", "gain"]], 1e-6)
    assert page.locator("section:visible").count() == 1
    with pytest.raises(dismod_py.InputError, match="no fit to export"):
        dismod_py.export(path)


def test_a_life_table_shows_what_papers_report(path, shown, tmp_path):
    tables = population.inputs({"cost_per_case": 500.0}) | population.smoking()
    tables["cohorts"] = population.by_age([50, 50], population=1e6, stratum=["rich", HOSTILE])
    for name, rows in tables.items():
        rows.to_csv(tmp_path / f"{name}.csv", index=False)
    dismod_py.mslt_load(path, tmp_path)
    cut = population.change("incidence", 0.5, "heart", relative_sd=0.3)
    arm = {"name": "it", "change": [cut], "cost": {2020: 1e10}}
    settings = {"start_year": 2020, "threshold": 20_000, "uncertainty": {"draws": 50}}
    dismod_py.mslt_run(path, settings | {"intervention": [arm]})
    page = shown(path)
    text = page.text_content("#health")
    for figures, wanted in [
        ("averted, lower, upper from mslt_averted", "level = 'overall' and measure = 'cases'"),
        ("averted, lower, upper from mslt_averted", "level = 'stratum' and disease = 'heart'"),
        ("gain, gain_lower, gain_upper from mslt_summary", "measure = 'net_benefit'"),
    ]:
        rows = sql(path, f"select {figures} where {wanted}")
        assert {"{:,.0f} ({:,.0f} to {:,.0f})".format(*row) in text for row in rows} == {True}
    assert (HOSTILE in text, "smokingheart50.0" in text) == (True, True)
    [curve] = traces(page, "health", "Acceptability", "estimate")
    expected = sql(path, "select threshold, 100 * probability from mslt_acceptability")
    np.testing.assert_allclose(curve.T, expected, 1e-6)

    dismod_py.mslt_plot(path, tmp_path / "gains.svg")
    drawing = (tmp_path / "gains.svg").read_text("utf-8")
    titles = "Cases averted", "Gain by stratum", "Acceptability", "Attributable to smoking"
    assert [title for title in (*titles, "Disease cost by year") if title not in drawing] == []


def test_the_same_input_gives_the_same_page_even_if_it_is_read_only(fitted, run, tmp_path):
    fitted.chmod(0o444)
    first, second = tmp_path / "first.html", tmp_path / "second.html"
    status, out, err = run("--threads", 1, fitted, "report", first)
    assert (status, "from `fit`" in out, err) == (0, True, "")
    dismod_py.report(fitted, second, threads=3)
    assert first.read_bytes() == second.read_bytes()


def test_a_cascade_gives_each_place_and_sex_its_own_job(path, shown):
    two_sexes(path)
    script(
        path,
        "insert into node values (4, 'village', 2); update data set hold_out = 0;"
        "update data set meas_value = 2 * meas_value, meas_std = 1e-6 where node_id = 3;"
        "update data set density_id = 2, meas_std = meas_value / 1e4 where node_id = 3",
    )
    dismod_py.init(path)
    dismod_py.cascade(path, split="sex", draws=40, threads=1)
    page, frame = shown(path), dismod_py.export(path)
    assert "9 jobs: 6 fitted, 3 without data, 0 failed" in page.inner_text("#fit")
    offered = [text.strip() for text in page.locator("#node option").all_text_contents()]
    assert offered == ["world", "north", "town", "south", "village"]
    assert set(frame["node"]) == set(offered)

    page.select_option("#node", "3")
    page.select_option("#year", label="1990")
    page.select_option("#sex", label="Female")
    assert page.inner_text("#jobs").startswith("town, Female: fitted to 1 row.")
    [(measured,)] = sql(path, "select meas_value from data where node_id = 3")
    own = frame.query("node == 'town' and sex == -0.5 and time_lower == 1990")
    own = own.query("integrand == 'Sincidence'").iloc[0]
    assert (own["status"], own["draws"], own["draws_from"]) == ("fitted", 40, "stored by cascade")
    assert own["fit"] == pytest.approx(measured, 1e-3)

    [(_, iota)], [(_, band)] = (
        traces(page, "by-age", "Incidence", k) for k in ("estimate", "band")
    )
    wanted = 1000 * own[["fit", "lower", "upper"]].to_numpy(float)
    np.testing.assert_allclose(
        [iota[0], band[-1], band[0]], wanted, 2e-4
    )  # as the page stores them
    [(_, [residual])] = traces(page, "residuals", "By age", "residuals")
    assert residual == pytest.approx((measured - own["fit"]) / (measured / 1e4), abs=1e-3)
    page.select_option("#node", "4")
    assert page.inner_text("#jobs").startswith("village, Female: without data.")


def test_the_page_opens_with_the_burden_and_a_ranking_and_names_studies(known_estimate, shown):
    sql(known_estimate, "update data set study = ? where study = 'north 2005'", [HOSTILE])
    rows = dismod_py.estimate(known_estimate, draws=50).burden()
    rows = rows.query("measure == 'Prevalence' and sex == 'Both'").set_index(
        ["location", "age", "metric"]
    )
    page = shown(known_estimate)
    assert page.locator("section:visible").first.get_attribute("id") == "answer"
    assert page.inner_text("#answer h2") == "All, 2010: both sexes, all ages"
    value, lower, upper = (
        f"{float(f'{number:.3g}'):,.0f}"
        for number in rows.loc[("All", "All ages", "Number"), ["val", "lower", "upper"]]
    )
    assert re.search(
        rf"{value}\s+95% interval {lower} to {upper}", page.inner_text("#answer .card")
    )
    assert page.locator("#answer td:nth-child(2)").all_inner_texts() == ["north", "south"]
    [(ranked, _)] = traces(page, "answer", "Places in order", "ranking")
    wanted = [rows.val[place, "Age-standardized", "Rate"] for place in ("south", "north")]
    np.testing.assert_allclose(ranked, wanted, 1e-4)
    assert "The estimate converged." in page.inner_text("#fit")
    texts = page.locator("#residuals .plot").first.evaluate("plot => plot.data[0].hovertext")
    position = next(k for k, text in enumerate(texts) if "img src" in text)
    page.evaluate(
        """(k) => Plotly.Fx.hover(document.querySelector('#residuals .plot'),
        [{curveNumber: 0, pointNumber: k}])""",
        position,
    )
    assert HOSTILE in page.text_content("#residuals .hovertext")
    assert page.locator("img").count() == 0


def test_the_findings_of_an_estimate_are_shown(known, path, shown):
    sheet = known.sheet()
    sheet.loc[10, ["mean", "se"]] *= 5
    dismod_py.import_data(path, sheet, population=known.population(), assume={"remission": 0})
    dismod_py.estimate(path, draws=20)
    assert "data_id 10 (+" in shown(path).inner_text("#findings")


def test_without_a_population_the_answer_has_rates_and_no_cases(known_fit, shown):
    page = shown(known_fit)
    assert "cases cannot be counted" in page.inner_text("#answer")
    assert page.locator("#answer th").all_inner_texts() == [
        "Rank",
        "Place",
        "Prevalence per 100,000",
    ]


def test_the_answer_ranks_no_place_and_counts_no_deaths_without_data(known, path, shown):
    sheet, people = known.sheet().query("measure == 'incidence'"), known.population()
    east = people.query("location == 'north'").assign(location="east")
    ages = sheet.age.str.split("-").str[0].astype(int) + 5
    prevalence = sheet.assign(measure="prevalence", mean=sheet["mean"] * ages, se=sheet.se * ages)
    dismod_py.import_data(path, prevalence, population=pd.concat([people, east]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dismod_py.DismodWarning)
        dismod_py.estimate(path, draws=50)
    page = shown(path)
    assert page.locator("#answer td:nth-child(1)").all_inner_texts() == ["1", "2", "no data"]
    assert page.locator("#answer td:nth-child(2)").all_inner_texts() == ["north", "south", "east"]
    assert "would only repeat an assumption" in page.locator("#answer .card").last.inner_text()


def test_the_validation_is_shown_with_its_rows(known_estimate, shown):
    scores = dismod_py.validate(known_estimate)
    sql(known_estimate, "update validate_run set surprising = ?", [HOSTILE])
    page = shown(known_estimate)
    coverages = page.locator("#validation td:nth-child(5)").all_inner_texts()
    assert coverages == [f"{share:.1%}" for share in scores.coverage]
    assert page.inner_text("#validation .surprising") == HOSTILE
    drawn = np.concatenate(traces(page, "validation", "Incidence", "held out"), axis=1)
    stored = sql(
        known_estimate, "select predicted, observed from validate_data where measure = 'Sincidence'"
    )
    np.testing.assert_allclose(sorted(map(tuple, drawn.T)), sorted(stored))


def test_the_validation_of_another_model_is_left_out(known_estimate, shown):
    dismod_py.validate(known_estimate)
    sql(known_estimate, "update data set meas_value = 1.1 * meas_value where data_id = 0")
    dismod_py.estimate(known_estimate, draws=20)
    assert shown(known_estimate).locator("#validation").is_hidden()
