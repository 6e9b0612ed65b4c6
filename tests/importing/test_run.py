"""Several files, several problems in one run, and the account of what is left out."""

import shlex

import numpy as np
import pandas as pd
import pytest
from sheets import HEAD, data, lines
from support import sql

import dismod_py


def test_several_files_make_one_model(run, path, tmp_path):
    files = {
        "incidence.csv": lines("region,country,sex,age,cases,n,note", "North,Chad,male,5,2,100,7"),
        "b.csv": lines("country,age,mean,se,note", "CHAD,5,0.3,0.1,text", "Chad,6,,0.1,"),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    flags = ("--nodes", "region,country", "--measure", "b.csv=prevalence")
    assert run(path, "import", *(tmp_path / name for name in files), *flags)[0] == 0
    assert data(path, "integrand_name, node_name, sex, meas_value, c_note") == [
        ("Sincidence", "Chad", 0.5, 0.02, "7"),
        ("prevalence", "Chad", 0, 0.3, "text"),
    ]
    assert sql(path, "select node_name from node") == [("Chad",)]
    assert sql(path, "select file, line from import_left_out") == [(str(tmp_path / "b.csv"), 3)]


def test_the_error_ends_with_a_command_that_works(run, path, tmp_path):
    path.write_bytes(b"earlier")
    (file := tmp_path / "my deaths.csv").write_text(
        lines("cause,A,P,rate", "Gout attack,1,2010,25", "Gout attack,2,2010,30", "Flu,1,2010,9")
    )
    status, _, error = run(path, "import", file)
    assert (status, path.read_bytes()) == (1, b"earlier")
    for problem in ("exists already", "the measure", "the ages", "one disease", "a great deal"):
        assert problem in error
    program, *words = shlex.split(error.splitlines()[-1])
    assert (program, run(*words)[0]) == ("dismodpy", 0)
    assert data(path, "integrand_name, age_lower, time_lower, meas_value, meas_std") == [
        ("mtspecific", 1, 2010, 25e-5, pytest.approx(25e-6)),
        ("mtspecific", 2, 2010, 30e-5, pytest.approx(30e-6)),
    ]


def test_faulty_cells_of_different_columns_are_named_together(load):
    rows = ("smr,Oct-14,2000,2,1", "smr,5,15,2,1", "smr,5,2000,2 (1-3),1", "smr,5,2000,2,1")
    error = load(lines(HEAD, *rows))[2]
    for cell in ("line 2: age", "line 3: year", "line 4: mean"):
        assert cell in error
    assert "command would work" not in error


@pytest.mark.parametrize(("lost", "warned"), [(20, False), (21, True)])
def test_rows_left_out_are_summed_up_and_listed_in_a_table(load, path, lost, warned):
    rows = (("smr", age, 2000, 2, int(age >= lost)) for age in range(100))
    _, out, error = load(lines(HEAD, *rows, *(("DALYs", age, 2000, 2, 1) for age in range(50))))
    assert f"Left out, {lost} rows (lines 2, 3, 4, 5 and {lost - 4} more): it has no" in out
    assert (f"{lost} of the 100 measurements are left out" in error) == warned
    listed = sql(path, "select line from import_left_out where reason like '%standard error%'")
    assert listed == [(line,) for line in range(2, lost + 2)]


def test_a_long_file_is_written_whole_and_checked_to_its_last_row(path):
    values = np.random.default_rng(0).uniform(0.1, 0.2, 25_000)
    frame = pd.DataFrame({"measure": "prevalence", "age": 5, "mean": values, "se": 0.01})
    dismod_py.import_data(path, frame.assign(density="gaussian"))
    assert np.array_equal(np.ravel(data(path, "meas_value")), values)
    densities = ["gaussian"] * 24_999 + ["binomial"]
    with pytest.raises(dismod_py.DismodError, match="line 24999: sample_size is null"):
        dismod_py.import_data(path, frame.assign(density=densities), overwrite=True)
