"""Every shipped table, saved as people save tables."""

import csv
import io
import re

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from egi import InputError
from egi.methods.sexratio.model import catch_table
from egi.methods.spatial.model.tables import read_one
from egi.tables.cells import MOST_BYTES
from egi.tables.numbers import parse_number
from tests.support import ROOT, study

FIN, MINKE = study("stock=egi_fin_2024").stock, study("stock=wg_minke").stock
SHIPPED = sorted(
    path
    for folder in ("egi_fin", "egi_fin_2024", "wg_minke_synthetic")
    for path in (ROOT / "data" / folder).glob("*.csv")
)


def read(kind, path, **reading):
    """The rows as understood; raises InputError for any problem."""
    stock = MINKE if kind == "minke" else FIN
    stock = stock.model_copy(update={"reading": stock.reading.model_copy(update=reading)})
    if kind == "minke":
        table = catch_table.read_tables(
            stock.model_copy(update={"files": stock.files.model_copy(update={"catches": str(path)})})
        )["catches"]
    else:
        table = read_one(kind, str(path), stock)
    if table.problems:
        raise InputError(*table.problems)
    return [{key: value for key, value in row.items() if key != "row"} for row in table.rows]


def text(rows, delimiter=",", **options):
    content = io.StringIO()
    csv.writer(content, delimiter=delimiter, **options).writerows(rows)
    return content.getvalue()


def numbers(rows, change):
    return [
        rows[0],
        *(
            [
                change(cell) if re.fullmatch(r"[\d.]+", cell) and name != "year" else cell
                for name, cell in zip(rows[0], row, strict=True)
            ]
            for row in rows[1:]
        ),
    ]


def grouped(cell, separator):
    return f"{int(cell):,}".replace(",", separator) if cell.isdigit() else cell


def workbook(rows, as_numbers=True):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Gögn")
    for row in [["A title"], [], *rows]:
        sheet.append([None, *(float(cell) if as_numbers and re.fullmatch(r"[\d.]+", cell) else cell for cell in row)])
    book.save(content)
    return content.getvalue()


def with_notes(rows):
    return [[*rows[0], "Notes"], *([*row, "Hvalfjörður, “Færøerne”" * (i % 2)] for i, row in enumerate(rows[1:]))]


FORMS = {
    "tabs": lambda rows: text(rows, "\t").encode(),
    "quoted": lambda rows: text(rows, quoting=csv.QUOTE_ALL, lineterminator="\r").encode(),
    "byte-order mark": lambda rows: text(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: text(with_notes(rows), "\t").encode("utf-16"),
    "utf-16 unmarked": lambda rows: text(rows).encode("utf-16-be"),
    "windows-1252": lambda rows: text(with_notes(rows)).encode("cp1252"),
    "decimal commas": lambda rows: text(numbers(rows, lambda cell: cell.replace(".", ",")), ";").encode(),
    "continental": lambda rows: text(numbers(rows, lambda cell: grouped(cell.replace(".", ","), ".")), ";").encode(),
    "thousands commas": lambda rows: text(numbers(rows, lambda cell: grouped(cell, ","))).encode(),
    "thousands spaces": lambda rows: text(numbers(rows, lambda cell: grouped(cell, "\xa0"))).encode(),
    "case and spacing": lambda rows: text(
        [[f" {cell.upper().replace('_', ' ')} " for cell in row] for row in rows]
    ).encode(),
    "any order": lambda rows: text([row[::-1] for row in [rows[0], *rows[:0:-1]]]).encode(),
    "titles and blanks": lambda rows: text(
        [["Table 1, revised 2006"], [], rows[0], [""] * 4, *rows[1:], [], ["Source: IWC"]]
    ).encode(),
    "total": lambda rows: text([*rows, ["Total", *["12"] * (len(rows[0]) - 1)]]).encode(),
    "dashes": lambda rows: text(numbers(rows, lambda cell: "–" if cell == "0" else cell)).encode(),
    "xlsx": workbook,
    "xlsx as text": lambda rows: workbook(with_notes(rows), as_numbers=False),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_shipped_table_reads_the_same(tmp_path, form):
    for path in SHIPPED:
        kind = (
            "minke" if "minke" in str(path) else path.stem if "covariance" in path.stem else path.stem.partition("_")[0]
        )
        (tmp_path / "saved").write_bytes(FORMS[form](list(csv.reader(path.read_text().splitlines()))))
        assert read(kind, tmp_path / "saved") == read(kind, path), path


CATCHES, SURVEYS = "year,area,males,females\n1950,far_east,1,2\n", "year,area,estimate,cv\n"


@pytest.mark.parametrize(
    ("kind", "content", "message"),
    [
        ("catches", CATCHES + "1951,far_east,-3,2", "row 3, column 'males': -3 is negative"),
        (
            "catches",
            CATCHES + "1951,far_est,3,2",
            "row 3, column 'area': unknown area 'far_est'. Did you mean 'far_east'?",
        ),
        ("catches", CATCHES + "1950,Far East,3,2", "row 3, column 'year': duplicate of row 2"),
        ("catches", CATCHES + "1066,far_east,3,2", "row 3, column 'year': 1066 is outside the stock's years"),
        ("catches", CATCHES + "1950-55,far_east,3,2", "row 3, column 'year': '1950-55' is not a year"),
        ("catches", CATCHES + ",far_east,3,2", "row 3, column 'year': the value is missing"),
        ("catches", CATCHES + '1951,far_east,"5,024",2', "row 3, column 'males': '5,024' is ambiguous"),
        ("catches", CATCHES.replace(",", ";") + "1951;far_east;5.024;2", "'5.024' is ambiguous"),
        ("catches", CATCHES + "1951,far_east,5,024,2", "row 3: 5 cells under 4 headings"),
        ("catches", CATCHES + "1951,far_east,NA,2", "row 3, column 'males': the count is missing"),
        ("catches", CATCHES + "1951,far_east,inf,2", "'inf' is not a number"),
        ("catches", CATCHES + "1951,total,1,2", "is not a single area"),
        (
            "catches",
            'year,area,males,females,notes\n1950,far_east,1,2,"a\n1951,far_east,1,2,b',
            "row 2: a quotation mark is not closed",
        ),
        ("catches", "year,area,males,females,unsexd\n1950,far_east,1,2,3", "Is it 'unsexed'?"),
        ("catches", "year,area,males,females,total\n1950,far_east,1,2,9", "column 'total': 9 is not the sum by sex"),
        ("catches", "year,area,males,males\n1950,far_east,1,2", "'males' appears twice"),
        ("catches", "year,area,males\n1950,far_east,1", "no column 'females'"),
        ("catches", "", "no column 'year'"),
        ("catches", "year,area,males,females\n", "has no rows"),
        ("catches", "PK\x03\x04 damaged", "not a readable .xlsx"),
        ("surveys", SURVEYS + "1990,far_east,500,0", "row 2, column 'cv': 0 must be above 0"),
        ("surveys", SURVEYS + "1990,far_east,500,22.8", "column 'cv': 22.8 is above the limit"),
        ("surveys", SURVEYS + "1990,far_east,500,NA", "column 'cv': the value is missing"),
        ("marks", "year,area,marked,same_season\n1990,far_east,1,2", "more whales were recaptured than marked"),
        (
            "cpue_covariance",
            "series,a,b\na,1,2\nb,2,1",
            "row 3, column 'b': the covariance matrix is not positive definite",
        ),
        ("cpue_covariance", "series,a,b\na,1,0.2\nb,0.3,1", "row 3, column 'a': the matrix is not symmetric"),
        ("minke", "year,fleet,stratum,males,females\n1950,Greenlnd,north,1,2", "has no fleet 'greenland'"),
    ],
)
def test_mistakes_are_named(tmp_path, kind, content, message):
    (tmp_path / "table.csv").write_text(content)
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        read(kind, tmp_path / "table.csv")
    assert "table.csv" in str(caught.value)


def test_options_settle_what_is_ambiguous(tmp_path):
    (tmp_path / "t").write_text('Ár,area,males,females\n1951,far_east,"5,024",NA')
    for decimal, males in ((".", 5024), (",", 5.024)):
        (row,) = read(
            "catches", tmp_path / "t", decimal=decimal, missing_counts="zero", columns={"catches": {"year": "ár"}}
        )
        assert (row["year"], row["males"], row["females"]) == (1951, males, 0)


def test_percentages_and_missing_estimates(tmp_path):
    (tmp_path / "t").write_text("Year,Area,Estimate (whales),CV (%)\n1990,all,500,25\n1991,all,NA,NA\n1992,all,600,30%")
    assert [(row["estimate"], row["cv"]) for row in read("surveys", tmp_path / "t")] == [(500, 0.25), (600, 0.3)]


def test_a_formula_that_was_never_calculated_is_not_a_blank(tmp_path):
    (tmp_path / "t").write_bytes(
        workbook([["year", "area", "males", "females", "unsexed"], ["1950", "far_east", "1", "2", "=1+1"]])
    )
    with pytest.raises(InputError, match=r"'=1\+1' is not a number"):
        read("catches", tmp_path / "t")


def test_a_huge_file_is_refused_unread(tmp_path):
    with open(tmp_path / "t", "wb") as file:
        file.truncate(MOST_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 20 MB"):
        read("catches", tmp_path / "t")


@given(st.floats(0, 1e9), st.sampled_from([(",", "."), (".", ","), (" ", ","), ("'", "."), ("", ",")]))
def test_any_convention_reads_back(value, marks):
    written = f"{value:,.2f}".translate(str.maketrans({",": marks[0], ".": marks[1]}))
    assert parse_number(written, None) == round(value, 2)


@given(st.binary(max_size=200) | st.text(',;"\n\t 0159.-+e%yearfmls_', max_size=120).map(str.encode))
def test_nonsense_never_crashes(tmp_path_factory, content):
    path = tmp_path_factory.mktemp("fuzz") / "t"
    path.write_bytes(CATCHES.encode() + content)
    table = read_one("catches", str(path), FIN)
    assert table.problems or table.rows[0]["males"] >= 0


def test_an_impossible_recapture_is_named(tmp_path):
    (tmp_path / "t").write_text(
        "year,marked_in,area,males,females\n1965,west_iceland,west_iceland,1,0\n1985,west_iceland,far_east,1,0"
    )
    with pytest.raises(
        InputError, match=r"(?s)row 2, column 'marked_in'.*row 3, column 'males': the catch table has no"
    ):
        study(f"stock.files.recaptures={tmp_path / 't'}")
