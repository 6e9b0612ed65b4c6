"""Each format of file gives the database that its CSV gives."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
import rdata
from sheets import data
from support import snapshot

FRAME = pd.DataFrame(
    {
        "country": ["São Tomé", "Chad", "Chad"],
        "sex": pd.Categorical(["female", "male", "male"]),
        "age": ["0-4", "5-9", "10-14"],
        "year": [2010, 2011, 2012],
        "measure": "prevalence",
        "mean": [0.1, 0.025, 0.3],
        "se": [0.01, np.nan, 0.02],
        "n": [np.nan, 400, np.nan],
    }
)
FOR_R = FRAME.astype(dict.fromkeys(["country", "age", "measure"], object))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        (
            "s.dta",
            lambda f: FRAME.astype({"mean": "f4"}).to_stata(f, write_index=False, version=118),
        ),
        ("s.dta", lambda f: FRAME.to_stata(f, write_index=False, version=114)),
        ("s.parquet", lambda f: FRAME.to_parquet(f)),
        ("s.rds", lambda f: rdata.write_rds(f, FOR_R)),
        ("s.RData", lambda f: rdata.write_rda(f, {"k": np.ones(2), "studies": FOR_R})),
        ("s.csv.gz", lambda f: f.write_bytes(gzip.compress(FRAME.to_csv(index=False).encode()))),
    ],
)
def test_formats(load, run, path, tmp_path, name, write):
    assert load(FRAME.to_csv(index=False))[0] == 0
    expected = snapshot(path)
    write(tmp_path / name)
    assert run(path, "import", tmp_path / name, "--overwrite")[::2] == (0, "")
    assert snapshot(path) == expected


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("s.dta", b"<stata_dta><header>"),
        ("s.parquet", b"PAR1 torn"),
        ("s.rda", b"RDX3\nX\n"),
        ("s.xls", b"\xd0\xcf\x11\xe0 torn"),
        ("s.csv.gz", b"\x1f\x8b torn"),
    ],
)
def test_a_torn_file_is_refused(load, name, content):
    status, _, error = load(content, name=name)
    assert status == 1
    assert f"{name} cannot be read as" in error


def test_a_ditto_mark_repeats_the_cell_above(load, path):
    file = io.StringIO()
    FRAME.assign(sex=["female", '"', '"']).to_csv(file, index=False)
    assert load(file.getvalue())[0] == 0
    assert data(path, "sex") == [(-0.5,)] * 3


def test_a_stata_label_that_names_a_unit_is_not_passed_over(load):
    frame, file = pd.DataFrame({"age": ["(39,49]"], "prev": [0.5], "n": [900]}), io.BytesIO()
    frame.to_stata(file, variable_labels={"prev": "Prevalence (%)"})
    assert "--per prevalence=100" in load(file.getvalue(), name="studies.dta")[2]
