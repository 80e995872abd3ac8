"""The store is ordinary zarr, however it is opened."""

import warnings

import numpy as np
import pytest
import xarray as xr

from egi.engine.group import Group
from egi.engine.store import Store

VALUES = {
    "number": np.array([1.5, np.nan, -np.inf]),
    "single": np.array([1.5, 0, 2], np.float32),
    "whole": np.array([0, -1, 2**40]),
    "mask": np.array([True, False, False]),
    "name": np.array(["Þór", "", "{}"]),
    "text": np.array(["of any length", "", "é"], object),
    "date": np.array(["2001-02-03", "NaT", "1883-01-01"], "datetime64[ns]"),
    "wait": np.array([1, "NaT", 3], "timedelta64[ns]"),
}


@pytest.fixture
def path(tmp_path):
    group = Group(attrs={"note": "{}"}).add("one", "", 2.5, "a single value", "m").add("none", "empty", [], "nothing")
    for name, values in VALUES.items():
        group.add(name, "row", values, name)
    store = Store.create(tmp_path / "results.zarr", {"root": {}})
    for name in ("a/b", "a_b", "a.b"):
        store.write(name, group)
    return store.path


@pytest.mark.parametrize("options", [{}, {"consolidated": True}, {"consolidated": False}])
def test_xarray_reads_every_type_without_a_warning(path, options):
    with warnings.catch_warnings(action="error"):
        tree = xr.open_datatree(path, **options).load()
        alone = xr.open_dataset(path, group="a/b", engine="zarr", **options).load()
    assert set(tree.groups) == {"/", "/a", "/a/b", "/a_b", "/a.b"} and tree.attrs == {"root": {}}
    assert alone.identical(tree["a/b"].to_dataset())
    assert alone.one == 2.5 and alone.one.units == "m" and alone.none.size == 0
    for name, values in VALUES.items():
        np.testing.assert_array_equal(alone[name].values.astype(values.dtype), values)


def test_egi_reads_back_what_it_wrote(path):
    store = Store.open(path)
    for name, values in VALUES.items():
        np.testing.assert_array_equal(store.read(f"a/b/{name}"), values, strict=True)
    assert store.damaged() is None


def test_no_damage_to_one_byte_changes_a_value_unnoticed(path):
    file = path / "a/b/whole/0"
    content = file.read_bytes()
    for place in range(len(content)):
        file.write_bytes(content[:place] + bytes([content[place] ^ 0x11]) + content[place + 1 :])
        found = Store.open(path).read_chunk("a/b/whole", 0)
        assert found is None or np.array_equal(found, VALUES["whole"])
