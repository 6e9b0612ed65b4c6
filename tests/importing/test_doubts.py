"""What a sheet says outside the columns that are read."""

import pytest
from sheets import lines

HEAD, ROW = "country,year,age,measure,mean,se", "Alder,2010,40-49,prevalence,0.1,0.01"


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([f"{HEAD},Exclude", f"{ROW},0", f"{ROW},1"], "--where Exclude=0"),
        ([f"{HEAD},Year of data collection", f"{ROW},2001-2003"], "year=Year of data collection"),
        ([HEAD, "Men", ROW, "Women", ROW.replace("0.1", "0.2")], "no column for sex"),
        ([HEAD, ROW, ROW.replace("Alder", "Pooled")], "line 3: country is 'Pooled'"),
        ([HEAD, "Alder,2010,40-49,case fatality,12%,1%"], "share of cases that die"),
        (["measure,age,val,upper,lower", "Incidence,40-44,0.2,0.3,0.1"], "incidence=Tincidence"),
        (
            [HEAD, *(ROW.replace("40-49", ages) for ages in ("40-49", "50-59", "40-59"))],
            "cover 1 row of",
        ),
    ],
)
def test_it_is_imported_but_not_in_silence(load, rows, words):
    status, out, err = load(lines(*rows))
    assert status == 0
    assert words in " ".join((out + err).split())
