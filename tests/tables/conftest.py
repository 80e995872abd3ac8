import pytest

from egi import InputError
from egi.methods.spatial.model.tables import read_one
from egi.tables.settings import ReadingOptions
from tests.support import ROOT, study

STOCK = study("stock=x", "analysis=check", config_dir=ROOT / "tests/cases/catch-in-thousands").stock


@pytest.fixture
def table(tmp_path):
    """Read text as a table of a stock with one area."""

    def read_text(kind, content, future=False, **reading):
        (tmp_path / "t.csv").write_text(content, encoding="utf-8")
        stock = STOCK.model_copy(update={"reading": ReadingOptions(**reading)})
        found = read_one(kind, str(tmp_path / "t.csv"), stock, future)
        if found.problems:
            raise InputError(*found.problems)
        return found

    return read_text
