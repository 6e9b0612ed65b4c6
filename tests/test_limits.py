"""Past each limit a command refuses at once, by name, and without taking the memory."""

import re
import tracemalloc
from pathlib import Path

import pytest
from support import create, datum, prior, rate, row, script, smooth, snapshot

import dismod_py

ROOT = Path(__file__).parents[1]
LIMITS = {
    name: int(most)
    for file in sorted((ROOT / "dismod_py").rglob("*.py"))
    for name, most in re.findall(r'Limit\("(\w+)", ([\d_]+)\)', file.read_text("utf-8"))
}


def numbers(count):
    return f"with recursive n(k) as (select 0 union all select k + 1 from n limit {count})"


def model(path, ages=2, times=2, children=0, step=10, data=(), slope="gaussian"):
    """iota and each child's effect have the same grid."""
    grid = {"ages": range(ages), "times": range(times)}
    nodes = [{"name": f"child {k}", "parent": "world"} for k in range(children)]
    return create(
        path,
        {"ode_step_size": step},
        age_list=[100 * k / (ages - 1) for k in range(ages)],
        time_list=[1950 + 100 * k / (times - 1) for k in range(times)],
        node_table=[{"name": "world", "parent": ""}, *nodes],
        prior_table=[
            prior("iota", mean=0.01, lower=1e-6),
            prior("effect", "gaussian", std=1),
            prior("slope", slope, std=1),
        ],
        smooth_table=[
            smooth("iota", "iota", "slope", "slope", **grid),
            smooth("effect", "effect", **grid),
        ],
        rate_table=[rate("iota", "effect")],
        data_table=[*data, *(datum("Sincidence", 0.01, 1, node=n["name"]) for n in nodes)],
        avgint_table=[row("Sincidence")],
    )


def endless_data(path):
    script(
        model(path, data=[datum("Sincidence", 0.01, 1)]),
        f"""alter table data rename to one;
        create view data as {numbers(-1)} select k as data_id, integrand_id, age_lower, age_upper,
            time_lower, time_upper, density_id, meas_value from n cross join one;""",
    )


def many_covariates(path):
    script(
        model(path),
        f"""{numbers(25_000)} insert into covariate select k + 2, 'c' || k, 0, null from n;
        {numbers(25_000)} insert into avgint (avgint_id) select k + 1 from n;""",
    )


def wide_rows(count, step):
    rows = [
        datum("prevalence", 0.1, 1, age=(0, 100), time=(1950 + k / 99, 2050)) for k in range(count)
    ]
    return lambda path: model(path, step=step, data=rows)


def with_truth(path):
    dismod_py.set_var(model(path, ages=40, times=40), "truth_var", "prior_mean")


def many_predictions(path):
    dismod_py.init(model(path))
    script(
        path,
        f"""{numbers(20_000)} insert into avgint select k + 1, integrand_id, node_id, subgroup_id,
            weight_id, age_lower, age_upper, time_lower, time_upper, x_0, x_1 from n, avgint;
        create table sample as {numbers(4 * 50_000)}
            select k as sample_id, k / 4 as sample_index, k % 4 as var_id, 0.01 as var_value from n;
        """,
    )


CASES = [
    ("max_rows", endless_data, "init"),
    ("max_cells", many_covariates, "check"),
    ("max_variables", lambda path: model(path, 50, 50, children=2000), "init"),
    ("max_fixed_effects", lambda path: model(path, 101, 100), "fit fixed"),
    ("max_random_entries", lambda path: model(path, 40, 40, children=25), "fit both"),
    ("max_laplace_entries", lambda path: model(path, 90, 90, slope="laplace"), "fit fixed"),
    ("max_ode_steps", lambda path: model(path, step=1e-9), "init"),
    ("max_ode_steps", lambda path: model(path, step=5e-324), "check"),
    ("max_points_per_row", wide_rows(1, 0.011), "fit both"),
    ("max_points", wide_rows(1000, 0.1), "fit both"),
    ("max_draws", model, "sample asymptotic both 10000000000"),
    ("max_draws", model, "simulate 1e300"),
    ("max_drawn_values", with_truth, "simulate 1000000"),
    ("max_drawn_values", with_truth, "sample asymptotic both 1000000"),
    ("max_draws", model, "sample joint both 10000000000"),
    ("max_draws", model, "cascade --draws 10000000000"),
    ("max_predictions", many_predictions, "predict sample"),
]


@pytest.mark.parametrize(("name", "build", "command"), CASES)
def test_a_command_refuses_before_it_allocates(_fitted, path, run, name, build, command):
    build(path)  # `_fitted` has loaded the kernels, which would count as memory here
    before = None if build is endless_data else snapshot(path)
    tracemalloc.start()
    try:
        status, _, err = run(path, *command.split())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert status == 1
    assert f"the limit {name} = " in err
    assert peak < 100e6
    assert before is None or snapshot(path) == before


def test_what_fits_nothing_is_not_held_to_the_limits_of_a_fit(path, run):
    model(path, 101, 100, data=[datum("Sincidence", 0.01, 1)])
    commands = "depend + set truth_var prior_mean + predict truth_var + simulate 1 + check"
    status, out, _ = run(path, *commands.split())
    assert status == 0
    assert "max_fixed_effects" in out


def test_the_manual_states_each_limit():
    text = (ROOT / "docs/reference/limits.md").read_text("utf-8")
    stated = re.findall(r"\| ?`(max_\w+)` ?\| ?([\d,]+) ?\|", text)
    assert {name: int(most.replace(",", "")) for name, most in stated} == LIMITS
