import itertools
import sys
import textwrap
import warnings

import pytest

import egi


@pytest.fixture
def study(tmp_path, monkeypatch):
    """egi.simulate, serially and in a new folder unless `out` is given. A warning is an error, and no page is drawn."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("egi.custom.simulation.page.write_page", lambda *arguments: None)
    numbers = itertools.count()

    def simulate(function, replicates=30, **keys):
        return egi.simulate(function, replicates, **{"out": f"out{next(numbers)}", "cluster": "serial"} | keys)

    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield simulate


@pytest.fixture
def module(tmp_path, monkeypatch):
    """Write a module of the user's, and return it freshly imported."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    names = set()

    def write(name, text, load=True):
        path = tmp_path / (name.replace(".", "/") + ".py")
        path.parent.mkdir(exist_ok=True)
        path.write_text(textwrap.dedent(text))
        names.add(name.partition(".")[0])
        sys.modules.pop(name, None)
        sys.path_importer_cache.clear()
        return __import__(name) if load else None

    yield write
    for name in [name for name in sys.modules if name.partition(".")[0] in names]:
        del sys.modules[name]
