import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skuq import DataWarning, read_table
from skuq.simulation import csv_text
from skuq.simulation._files import _cells

CLEAN = "T °C,width,grade,stress\n21.5,-0.25,NA,1200.5\n19,0.5,None,987\n20.25,1.5e-3,NA,1500\n"
TABLE = pd.DataFrame(
    {
        "T °C": [21.5, 19, 20.25],
        "width": [-0.25, 0.5, 1.5e-3],
        "grade": ["NA", "None", "NA"],
        "stress": [1200.5, 987, 1500],
    }
)
HEADER, BODY = CLEAN.split("\n", 1)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

FORMS = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16, no mark": CLEAN.encode("utf-16-le"),
    "utf-16, big-endian": CLEAN.encode("utf-16-be"),
    "windows": EUROPEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "thousands points": EUROPEAN.replace("1200", "1.200").replace("1500", "1.500"),
    "thousands spaces": EUROPEAN.replace("1200", "1\xa0200"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"').replace("1500", '"1,500"'),
    "fortran": CLEAN.replace("1.5e-3", "1.5D-03").replace("987", "9.87+002"),
    "minus": CLEAN.replace("-0.25", "\N{MINUS SIGN}0.25"),
    "brackets": CLEAN.replace("-0.25", "(0.25)"),
    "title": f"Beam tests, 2024; series 3\n\n{CLEAN}",
    "details": f"Runs,3\nAuthor,R and D\n# Exported today\n{CLEAN}",
    "groups": f"Inputs,,,Results\n{CLEAN}",
    "full groups": f"Room,Shape,Steel,Results\n{CLEAN}",
    "units": f"{HEADER}\n°C,mm,-,N/mm²\n{BODY}",
    "bracketed units": f"{HEADER}\n[deg],[ell],,[stone]\n{BODY}",
    "units in cells": CLEAN.replace("1200.5", "1200.5 MPa").replace("987", "987MPa").replace("1500", "1500 MPa"),
    "empty rows and columns": "".join(f",{line},,\n,,\n" for line in CLEAN.splitlines()),
    "spaces": CLEAN.replace(",", " , "),
    "aligned": CLEAN.replace("T °C", '# "T °C"').replace(",", "   "),
    "repeated header": CLEAN.replace("19,", f"{HEADER}\n# restarted\n19,"),
    "foot": f"```\n{CLEAN}End of file\n```\n",
    "index": TABLE.to_csv(),
}


def read(tmp_path, content, **options):
    path = tmp_path / "runs.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(path, **options)


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_is_the_clean_one(tmp_path, form):
    pd.testing.assert_frame_equal(read(tmp_path, FORMS[form]), TABLE, check_exact=True)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=2), st.sampled_from(".,"))
def test_every_digit_is_kept(tmp_path_factory, values, mark):
    frame = pd.DataFrame({"a": values, "b": [0.5, 0.25]})
    table = read(tmp_path_factory.getbasetemp(), frame.to_csv(index=False, sep=";", decimal=mark))
    assert table.a.tolist() == values


def test_gaps_units_and_notes(tmp_path):
    table = read(tmp_path, "Title\na,Na,mat\nmm,%,\n1,#N/A,Steel\nn/a,#DIV/0!,steel\n3,4,\n5,6,steel\n7,8,oak\n")
    np.testing.assert_array_equal(table[["a", "Na"]], [[1, np.nan], [np.nan, np.nan], [3, 4], [5, 6], [7, 8]])
    assert table.mat.value_counts().to_dict() == {"steel": 3, "oak": 1}
    assert table.attrs["units"] == {"a": "mm", "Na": "%"}
    assert "skipped: 1." in " ".join(table.attrs["notes"])


def test_names_may_be_numbers_or_look_like_units(tmp_path):
    assert list(read(tmp_path, "m,k,0.5,1,2\n1,2,3,4,5\n6,7,8,9,0\n")) == ["m", "k", "0.5", "1", "2"]
    assert list(read(tmp_path, "Oscillator\nm,k,T\nkg,N/m,s\n1,2,3\n6,7,8\n")) == ["m", "k", "T"]


def test_grades_and_dates_stay_text(tmp_path):
    table = read(tmp_path, "grade,day,lot,y\n304L,2024-01-05,1_2,1\n316L,2024-01-06,1_3,2\n")
    assert table.iloc[0].tolist() == ["304L", "2024-01-05", "1_2", 1]


def test_dakotas_files(tmp_path):
    table = read(tmp_path, "%eval_id interface x mat f  \n1 NO_ID 1.5 steel 2.25 \n2 NO_ID 2 oak N/A \n")
    assert table.fillna(0).to_dict("list") == {"x": [1.5, 2], "mat": ["steel", "oak"], "f": [2.25, 0]}
    assert list(read(tmp_path, "%x f\n1.5 2\n3 4\n")) == ["x", "f"]
    with pytest.warns(DataWarning, match="no header"):
        assert read(tmp_path, "1.5 2\n3 4\n").to_numpy().tolist() == [[1.5, 2], [3, 4]]


@pytest.mark.parametrize("foot", ["Total,,,3687.5", ",,,3687.5", "Sum,1,,3687.5\nMean,1,,1229"])
def test_totals_are_no_run(tmp_path, foot):
    with pytest.warns(DataWarning, match="Row [56]"):
        pd.testing.assert_frame_equal(read(tmp_path, CLEAN + foot), TABLE)


def test_run_numbers_and_constants_are_told(tmp_path):
    rows = "".join(f"{i},{10 * i},9.81,{i**2}\n" for i in [3, 1, 2, 5, 4, 8, 7, 6])
    with pytest.warns(
        DataWarning, match="'k' numbers the runs; 'Run no' numbers the runs; 'g' has the same value[^;]*$"
    ):
        assert read(tmp_path, "k,Run no,g,y\n" + rows).shape == (8, 4)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("987", "about 987"), "Row 3, column 'stress': 'about 987' is not a number"),
        ("a,b,c\n1.5,failed,crashed\n2,3,4\n3,4,5\n4,5,6", "Row 2, column 'b': 'failed'"),
        ("a;b\n1,234;2\n987;3\n", "Row 2, column 'a': '1,234' could be 1234 or 1.234"),
        ("a;b\n987;2,5\n1.234;3\n", "Row 3, column 'a': '1.234' could be 1.234 or 1234"),
        ("a;b\n987;2\n1.234;3\n", "Row 3, column 'a'"),
        ("a;b\n1,5;2\n2.5;3\n", "Row 3, column 'a': '2.5' has another decimal mark than '1,5' in row 2"),
        ("a,b\n1 mm,2\n2 mm,3\n3 cm,4\n", "Row 4, column 'a': '3 cm' is unlike"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "Row 2 has 4 cells.*semicolons"),
        (CLEAN[:-9], "Row 4 has 2 cells.*cut short"),
        ("a b c\n1 2 3\n4 5\n6 7 8", "Row 3 has 2 cells"),
        ("a,b,a\n1,2,3\n", "Columns 1, 3 have the same name, 'a'"),
        ("a,,c\n1,2.5,3\n", "Column 2 has a number in row 2, but no name"),
        ("a,b\n1,2\n3,4\n\nc,d\n5,6\n", "Row 5 looks like the header of another table"),
        (HEADER, "no row of numbers"),
        ("", "empty"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\x01", "neither text"),
    ],
)
def test_what_is_ambiguous_is_named(tmp_path, content, message):
    with pytest.raises(ValueError, match=f"'runs.csv'.*{message}"):
        read(tmp_path, content)


def test_a_large_file_is_refused_unread(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(150 * 10**6)
    with pytest.raises(ValueError, match="150 MB, and the limit is 100 MB"):
        read_table(tmp_path / "large.csv")


@pytest.fixture
def workbook(tmp_path):
    pytest.importorskip("python_calamine")
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Revision", 3])
    sheet = book.create_sheet("Runs")
    for row in [["Beam tests"], [], list(TABLE), *TABLE.to_numpy().tolist()]:
        sheet.append([None, *row])
    return book, tmp_path / "runs.xlsx"


def test_a_workbook(workbook):
    book, path = workbook
    book["Runs"]["E5"] = "987"
    book.save(path)
    for sheet in (None, "runs", 1):
        pd.testing.assert_frame_equal(read_table(path, sheet=sheet), TABLE, check_exact=True)
    with pytest.raises(ValueError, match="no sheet 'Data'; its sheets are 'Sheet', 'Runs'"):
        read_table(path, sheet="Data")
    book.copy_worksheet(book["Runs"])["C5"] = "wide"
    book.save(path)
    with pytest.raises(ValueError, match="'Runs', 'Runs Copy' each hold a table"):
        read_table(path)
    with pytest.raises(ValueError, match="Row 5, column 'width': 'wide'"):
        read_table(path, sheet=-1)


def test_a_workbook_that_is_large_or_damaged(workbook, monkeypatch):
    book, path = workbook
    book["Runs"]["ZZ900000"] = 1
    book.save(path)
    with pytest.raises(ValueError, match="900,000 rows and 702 columns"):
        read_table(path)
    monkeypatch.setattr(_cells, "MAX_MEGABYTES", 1.1 * path.stat().st_size / 1e6)
    with pytest.raises(ValueError, match="once unpacked"):
        read_table(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match="damaged"):
        read_table(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("runs.csv", CLEAN)
    with pytest.raises(ValueError, match="another kind of archive"):
        read_table(path)


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    TABLE.to_parquet(tmp_path / "runs.parquet")
    pd.testing.assert_frame_equal(read_table(tmp_path / "runs.parquet"), TABLE, check_exact=True)


def test_written_text_is_no_formula_and_comes_back(tmp_path):
    frame = pd.DataFrame({"=a": [-1 / 3, 2], "@b": ["=1+1", "-x"]})
    assert csv_text(frame) == "'=a,'@b\n-0.3333333333333333,'=1+1\n2.0,'-x\n"
    pd.testing.assert_frame_equal(read(tmp_path, csv_text(frame)), frame, check_exact=True)
