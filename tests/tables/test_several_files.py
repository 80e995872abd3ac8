"""A list of files that are read as one table."""

import json

import numpy as np
import pytest

from egi.errors import InputError
from tests.support import plan

FILES = {
    "early.csv": "year,catch,series\n1950,100,Old\n1951,90,Old\n",
    "late.csv": "Year;Males;Females\n1951;3;4\n1960;5;5\n",
    "ship.csv": "year,estimate,cv,by\n2000,5000,0.2,ship\n1990,4000,0.3,ship\n",
    "air.csv": "year,estimate,se,by\n1995,4000,400,air\n1996,4100,400,shore\n",
}


def planned(folder, files=(), texts=(), **stock):
    (folder / "stock").mkdir(parents=True, exist_ok=True)
    for name, text in (FILES | dict(texts)).items():
        (folder / "stock" / name).write_text(text)
    usual = {"kind": "spatial", "areas": ["a"], "first_year": 1950, "last_year": 2005}
    usual["biology"] = {"dynamics": "logistic"}
    usual["files"] = {"catches": ["early.csv", "late.csv"], "surveys": ["ship.csv", "air.csv"]} | dict(files)
    (folder / "stock/x.yaml").write_text(json.dumps(usual | stock))
    found = plan("stock=x", "analysis=check", config_dir=folder)
    assert found.study.tables
    return found


def test_files_with_their_own_headings_are_one_table(tmp_path):
    data = planned(tmp_path).study.model.data
    assert data.catches.sum(axis=(1, 2))[[0, 1, 10]].tolist() == [100, 97, 10]
    assert (data.surveys.year + 1950).tolist() == [1990, 1995, 1996, 2000]
    np.testing.assert_allclose(data.surveys.cv, [0.3, 0.1, 400 / 4100, 0.2])


def test_a_run_is_known_by_the_contents_of_every_file(tmp_path):
    name = planned(tmp_path).default_name
    assert planned(tmp_path / "moved").default_name == name
    assert planned(tmp_path, texts={"air.csv": FILES["air.csv"].replace("4100", "4200")}).default_name != name
    alone = planned(tmp_path, {"surveys": "ship.csv"}).default_name
    assert planned(tmp_path, {"surveys": ["ship.csv"]}).default_name == alone


def test_a_filter_needs_each_value_in_only_one_file(tmp_path):
    found = planned(tmp_path, reading={"rows": {"surveys": {"by": ["ship", "air"]}}})
    assert found.study.model.data.surveys.estimate.tolist() == [4000, 4000, 5000]
    with pytest.raises(InputError, match=r"no row of .*ship.csv or .*air.csv has by 'boat'"):
        planned(tmp_path, reading={"rows": {"surveys": {"by": ["ship", "boat"]}}})


def test_rows_are_added_across_files_only_if_asked(tmp_path):
    texts = {"late.csv": "year,catch,series\n1960,1,new\n1951,7,old\n"}
    with pytest.raises(InputError, match=r"late.csv, row 3, column 'year': duplicate of row 3 of .*early.csv"):
        planned(tmp_path, texts=texts)
    assert planned(tmp_path, texts=texts, reading={"add_rows": True}).study.model.data.catches[1].sum() == 97


@pytest.mark.parametrize(
    ("files", "texts", "message"),
    [
        ({}, {"air.csv": "year,estimate,se\n1995,4000,400\n1996,-1,400\n"}, r"air.csv, row 3, column 'estimate'"),
        ({}, {"air.csv": "year,estimate,cv\n1990,4000,0.3\n"}, r"air.csv, row 2, .* duplicate of row 3 of .*ship.csv"),
        ({"surveys": ["ship.csv", "gone.csv"]}, {}, "gone.csv"),
        ({"surveys": ["ship.csv", "ship.csv"]}, {}, "stock.files.surveys.*listed twice"),
        ({"surveys": []}, {}, "stock.files.surveys.*at least one"),
        (
            {},
            dict.fromkeys(["ship.csv", "air.csv"], "year,estimate,cv\n"),
            r"ship.csv \+ air.csv: the table has no rows",
        ),
        (
            {"marks": "marks.csv", "recaptures": ["none.csv", "found.csv"]},
            {
                "marks.csv": "year,marked\n1950,10\n",
                "none.csv": "year,males,females\n",
                "found.csv": "year,males,females\n1955,1,0\n",
            },
            r"found.csv, row 2, column 'males': the catch table has no males",
        ),
    ],
)
def test_an_error_names_its_own_file(tmp_path, files, texts, message):
    with pytest.raises(InputError, match=message):
        planned(tmp_path, files, texts)
