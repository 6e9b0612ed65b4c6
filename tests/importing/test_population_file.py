"""Populations as the UN, the Global Burden of Disease study and statistical offices give them."""

import openpyxl
import pytest
from sheets import lines
from support import sql

SHEET = lines(
    "country,year,age,measure,cases,n",
    "Kenya,2015,all ages,prevalence,10,1000",
    "Georgia,2015,40-49,prevalence,10,1000",
)
INFANTS = ["0-6 days", "7-27 days", "1-5 months", "6-11 months", "12-23 months", "2-4 years"]
GBD = "location_id,location_name,sex_name,age_group_name,year_id,metric_name,val,upper,lower"


@pytest.fixture
def people(load, path, tmp_path):
    """Each place's total, from the text of a file or from the sheets of a workbook."""

    def people(content, sheet=SHEET):
        file = tmp_path / ("people.csv" if isinstance(content, str) else "people.xlsx")
        if isinstance(content, str):
            file.write_text(content)
        else:
            book = openpyxl.Workbook()
            for title, rows in content.items():
                table = book.create_sheet(title)
                for row in rows:
                    table.append(row)
            book.save(file)
        status, _, said = load(sheet, "--population", file)
        if status:
            return " ".join(said.split())
        return dict(sql(path, "select node, sum(people) from population group by node"))

    return people


def test_a_whole_gbd_file_gives_its_countries(people):
    places = {180: "Kenya", 35: "Georgia", 533: "Georgia", 33: "Armenia", 523: "Alabama"}
    places |= {32: "Central Asia", 44586: "G20"}
    ages = [*INFANTS, "5-14 years", "10-24 years", "15-49 years", "50+ years"]
    rows = [(*p, "both", age, 2015, "Number", p[0], 0, 0) for p in places.items() for age in ages]
    assert people(lines(GBD, *rows)) == {"Kenya": 9 * 180, "Georgia": 9 * 35, "Armenia": 9 * 33}


def test_data_with_only_ids_find_their_population(people):
    rows = [
        (k, name, "both", "All ages", 2015, "Number", k, 0, 0) for k, name in ((7, "A"), (8, "B"))
    ]
    sheet = SHEET.replace("Kenya", "7").replace("Georgia", "8")
    assert people(lines(GBD, *rows), sheet) == {"7": 7, "8": 8}


@pytest.mark.parametrize(
    ("header", "row", "total"),
    [
        ("country_code,name,year,age,popM,popF,pop", "{},{},2015,{},1.5,2.5,4", 8000),
        ("LocationId,Location,TimeId,Time,VariantId,Age,Value", "{},{},66,2015,4,{},40", 80),
        ("Code,Country or Area,Year(s),Variant,Age,Value", "{},{},2015,Medium,{},4", 8000),
    ],
)
def test_the_uns_long_layouts(people, header, row, total):
    places = {404: "Kenya", 268: "Georgia", 910: "Eastern Africa"}
    rows = [row.format(*place, age) for place in places.items() for age in ("0-49", "50+")]
    assert people(lines(header, *rows)) == {"Kenya": total, "Georgia": total}


def test_iso_codes_are_no_level_of_their_own(people):
    places = ["404,KEN,Kenya", "268,GEO,Georgia", "800,UGA,Uganda", "903,,Africa"]
    rows = [f"{place},2015,{age},1" for place in places for age in ("0-49", "50+")]
    sheet = SHEET.replace("Kenya", "KEN").replace("Georgia", "GEO")
    file = lines("LocID,ISO3_code,Location,Time,AgeGrp,PopTotal", *rows)
    assert people(file, sheet) == {"KEN": 2000, "GEO": 2000, "UGA": 2000}


def test_an_older_un_workbook_has_80_plus_in_some_years(people):
    head = ["Variant", "Major area, region, country or area *", "Country code", "Reference date"]
    rows = [[*head, "0-79", "80+", "80-89", "90+"]]
    for place in (["Kenya", 404], ["Georgia", 268]):
        rows += [["Estimates", *place, 1985, 50, 2, "…", "…"]]
        rows += [["Estimates", *place, 2015, 70, "…", 3, 1]]
    assert people({"ESTIMATES": rows}) == {"Kenya": 126_000, "Georgia": 126_000}


def test_a_workbook_may_have_a_sheet_for_each_sex(people, path):
    def rows(count):
        return [["country", "0-49", "50+"], ["Kenya", count, count], ["Georgia", count, count]]

    assert people({"Males": rows(1), "Females": rows(10)}) == {"Kenya": 22, "Georgia": 22}
    assert sql(path, "select distinct people from population where sex = 'female'") == [(10,)]


@pytest.mark.parametrize(
    ("headings", "cells", "below", "total"),
    [
        ("population (x1000)", "2", "", 2000),
        ("population (100 000s)", "2", "", 200_000),
        ("unit,population", "thousands,2", "", 2000),
        ("population", "2", "Figures are in thousands", 2000),
        ("male_2010,female_2010,male_2020,female_2020", "1,2,3,4", "", 10),
    ],
)
def test_units_and_headings(people, headings, cells, below, total):
    rows = [f"{place},all ages,{cells}" for place in ("Kenya", "Georgia")]
    assert people(lines(f"country,age,{headings}", *rows, below))["Kenya"] == total


def test_a_code_for_missing_is_no_covariate(load, tmp_path):
    (file := tmp_path / "places.csv").write_text("country,sdi\nKenya,0.5\nGeorgia,-99")
    assert "line 3: sdi is '-99'" in load(SHEET, "--place-covariates", file)[2]


def test_percentages_are_no_people(people):
    assert "percentages" in people(lines("country,age,population (%)", "Kenya,all ages,100"))
