"""Helpers that the tests and the experiments share."""

import html
import json
import os
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest
import xarray as xr

from egi.engine.store import Store
from egi.plan import load_plans

ROOT = Path(__file__).parent.parent
# Published tables that may not be passed on. Their tests skip unless this names a folder of them.
OUTSIDE = Path(os.environ.get("EGI_PUBLISHED_TABLES") or ROOT / "tests/published")
COMMAND = [sys.executable, str(ROOT / "run.py")]


def plan(*overrides, config_dir=None):
    (found,) = load_plans([str(one) for one in overrides], [config_dir] if config_dir else [], multirun=False)
    return found.prepared()


def study(*overrides, config_dir=None):
    """With its tables read."""
    found = plan(*overrides, config_dir=config_dir).study
    assert found.tables is not None
    return found


@cache
def fin_whales(*overrides):
    return study("analysis=fit", *overrides).model


@cache
def minke(model="influx", *overrides):
    """The stock's populations under a model."""
    return study("stock=wg_minke", "analysis=fit", f"model={model}", *overrides).populations()


def command(*arguments, prefix=(), env=None, **options):
    return subprocess.run(
        [*prefix, *COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=600,
        env=os.environ | (env or {}),
        **options,
    )


def start(*arguments, prefix=(), env=None, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen([*prefix, *COMMAND, *map(str, arguments)], env=os.environ | (env or {}), **pipes, **options)


def results(folder):
    return xr.open_datatree(Path(folder) / "results.zarr")


def rows_done(folder, group="trial"):
    """So far, by a run that may be under way."""
    try:
        store = Store.open(Path(folder, "results.zarr"))
        chunks = [store.read_chunk(f"{group}/done", i) for i in range(store.layouts[f"{group}/done"].chunk_count)]
    except (OSError, KeyError):
        return 0
    return sum(int(chunk.sum()) for chunk in chunks if chunk is not None)


def assert_same(first, second):
    """Two stores hold the same groups, with every number the same to the last bit."""
    assert set(first.groups) == set(second.groups)
    for group in first.groups:
        xr.testing.assert_equal(first[group].to_dataset(), second[group].to_dataset())


def said(folder):
    """The report's text, with single spaces."""
    page = re.sub(r"<[^>]*>", " ", Path(folder, "report.html").read_text(encoding="utf-8"))
    return " ".join(html.unescape(page).split())


def write_tables(folder, stock, **tables):
    """The spatial stock `x`, from rows by heading."""
    (folder / "stock").mkdir(exist_ok=True)
    for name, rows in tables.items():
        lines = [rows[0], *(row.values() for row in rows)]
        (folder / f"stock/{name}.csv").write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    usual = {"kind": "spatial", "areas": ["a"], "files": {name: f"{name}.csv" for name in tables}}
    (folder / "stock/x.yaml").write_text(json.dumps(usual | stock))


def long(*cases):
    return [pytest.param(case, marks=pytest.mark.long) for case in cases]
