"""Nothing passes between replicates, or back to the caller; and old results are never served for new code or data."""

import dataclasses
import enum
import functools
import os
import pickle
import warnings
from abc import ABC, abstractmethod
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pandas as pd
import pytest

import egi
from egi.custom.package import capture

CALLS = 0


class Sex(enum.Enum):
    MALE = 1


class Pair(NamedTuple):
    sex: Sex


class Base(ABC):
    made = 0

    @abstractmethod
    def count(self): ...


@dataclasses.dataclass
class Herd(Base):
    seen: list = dataclasses.field(default_factory=list)

    def count(self):
        Base.made += 1
        self.seen.append(1)
        return len(self.seen)

    @functools.cached_property
    def diary(self):
        return []


def counter():
    total = 0

    def add():
        nonlocal total
        total += 1

    return add, lambda: total


def test_every_kind_of_state_starts_afresh(study):
    add, total = counter()

    def function(rng, herd, pair, many, memory=[]):  # noqa: B006
        global CALLS
        CALLS += 1
        add()
        for one in (memory, herd.diary, many):
            one.append(1)
        function.calls += 1
        assert isinstance(herd, Herd) and pair.sex is Sex.MALE and pickle.loads(pickle.dumps(pair)) == pair
        counts = [CALLS, total(), herd.count(), Base.made, len(memory), len(herd.diary), len(many) - 5000]
        return {"counts": [*counts, function.calls]}

    function.calls = 0
    herd = Herd()
    tree = study(function, arguments={"herd": herd, "pair": Pair(Sex.MALE), "many": [0.5] * 5000})
    assert (tree["simulation/counts"] == 1).all()
    assert (CALLS, total(), Base.made, herd.seen, function.calls) == (0, 0, 0, [], 0)


def test_a_module_is_one_thing_however_it_is_reached(study, module):
    helper = module("helper", "RATE = 1\ndef rate(): return RATE")

    def function(rng):
        import importlib

        import helper as again

        helper.RATE += 1
        return {"x": [helper.rate(), again.rate(), importlib.import_module("helper").rate()]}

    assert (study(function)["simulation/x"] == 2).all() and helper.RATE == 1


def test_a_module_that_is_imported_by_a_computed_name(study, module):
    module("late_1", "seen = []", load=False)

    def function(rng):
        late = __import__(f"late_{1 + 0 * rng.integers(5)}")
        late.seen.append(1)
        return {"x": len(late.seen)}

    assert (study(function, out="same")["simulation/x"] == 1).all()
    module("late_1", "seen = []\nunused = 1", load=False)
    with pytest.raises(egi.InputError, match=r"late_1\.py has changed"):
        study(function, out="same")


@pytest.mark.parametrize("container", [np.asarray, pd.DataFrame])
def test_a_large_argument_is_shared_until_it_is_written_to(study, container):
    def address(rng, data):
        return {"at": np.asarray(data).ctypes.data}

    def spend(rng, data):
        if rng.random() < 0.5:
            data[:] = 0
            return {"x": 1}
        return {"x": np.asarray(data).min()}

    data = container(np.ones((100_000, 1)))
    with pytest.warns(UserWarning, match="different values of at"):  # the first run has a copy
        assert len(np.unique(study(address, arguments={"data": data})["simulation/at"])) == 1
    assert (study(spend, arguments={"data": data})["simulation/x"] == 1).all() and np.all(data == 1)


def test_compiled_code_sees_todays_globals(study, module):
    helper = module("helper", "import numba\nRATE = 1.0\n@numba.njit('f8(f8)')\ndef times(x): return RATE * x")
    helper.RATE = 2.0
    square = numba.vectorize(["f8(f8)"])(lambda x: x * x)
    assert (study(lambda rng: {"x": square(helper.times(3.0))})["simulation/x"] == 36).all()


def test_a_library_that_cannot_be_copied_is_imported_and_still_tracked(study, module):
    text = "import threading\nLOCK = threading.Lock()\ndef rate():\n    with LOCK: return 1\n"
    library = module("library", text)
    assert (study(lambda rng: {"x": library.rate()}, out="same")["simulation/x"] == 1).all()
    library = module("library", text + "unused = 1")
    with pytest.raises(egi.InputError, match=r"library\.py has changed"):
        study(lambda rng: {"x": library.rate()}, out="same")


CODE = """
import dataclasses, functools, time
import numpy as np
LOADED = time.time()
SCALE, TABLE, KINDS = 1, np.arange(3), {"a", "b"}
mean = LOADED
class Base:
    def shift(self, by=1, *, more=1): return by + more
@dataclasses.dataclass
class Noise(Base):
    sd: float = 1.0
    @property
    def twice(self): return 2 * self.sd
def make(power): return lambda x: x ** power
raised = make(2)
@functools.lru_cache
def cached(): return 5
def inner(x, y): return x - y
half = functools.partial(inner, y=0.5)
def draw(rng):
    return {"x": [SCALE * TABLE.mean() + len(KINDS), Noise().shift() + Noise().twice, raised(cached()), half(3)]}
"""
EDITS = [
    ("SCALE, TABLE, KINDS = 1,", "SCALE, TABLE, KINDS = 1.0,"),
    ("np.arange(3)", "np.arange(3)[::-1]"),
    ("np.arange(3)", "np.arange(3).reshape(1, 3)"),
    ("np.arange(3)", "np.arange(3).view(float)"),
    ('"b"', '"c"'),
    ("by=1", "by=2"),
    ("more=1", "more=2"),
    ("by + more", "by - more"),
    ("= 1.0\n", "= 2.0\n"),
    ("2 * self.sd", "3 * self.sd"),
    ("make(2)", "make(3)"),
    ("return 5", "return 6"),
    ("y=0.5", "y=0.25"),
    ("inner(x, y)", "inner(y, x)"),
    ("TABLE.mean()", "TABLE.max()"),
]


def test_the_digest_follows_every_edit_and_nothing_else(module):
    def digest(text):
        return capture(module("mine", text).draw, {}).digests["function"]

    assert all(CODE.count(old) == 1 for old, _ in EDITS)
    digests = [digest(CODE), *(digest(CODE.replace(*edit)) for edit in EDITS)]
    assert len(set(digests)) == len(digests)
    assert digest("# a comment\n\n" + CODE + "def unused(): pass") == digests[0]


def test_a_file_that_only_a_few_replicates_read(study):
    def function(rng):
        return {"x": np.loadtxt("rare" + ".txt".lower()) if rng.random() > 0.99 else 0.0}

    Path("rare.txt").write_text("1")
    assert 0 < study(function, 500, out="same")["summary/x"] < 0.03
    Path("rare.txt").write_text("2")
    with pytest.raises(egi.InputError, match=r"rare\.txt has changed"):
        study(function, 500, out="same")
    assert study(function, 500, out="same", overwrite=True)["simulation/x"].max() == 2


def test_a_new_file_in_a_folder_that_is_listed(study):
    def function(rng):
        return {"x": sum(len(file.read_text()) for file in Path().glob("*.csv"))}

    Path("old.csv").write_text("1")
    for other in ("notes.txt", "new.csv"):
        study(function, out="same")
        Path(other).touch()
    with pytest.raises(egi.InputError, match=r"\*\.csv has changed"):
        study(function, out="same")


def test_files_that_the_function_writes_are_not_its_inputs(study, capsys):
    def function(rng, log):
        Path("scratch.txt").write_text(str(rng.random()))
        with open(log, "a") as file:
            file.write("called\n")
        return {"x": float(Path("scratch.txt").read_text())}

    Path("log.txt").touch()
    for _ in range(2):
        study(function, out="same", arguments={"log": "log.txt"})
    assert "nothing to compute" in capsys.readouterr().err


def test_what_only_running_it_again_can_show(study, monkeypatch):
    def function(rng):
        return {"x": float(os.environ["RATE_FOR_A_TEST"])}

    for rate in ("1", "2", "1"):  # with no out=, each has a folder of its own
        monkeypatch.setenv("RATE_FOR_A_TEST", rate)
        assert study(function, out=None)["summary/x"] == float(rate)
    first, _ = sorted(Path("outputs").iterdir())
    monkeypatch.setenv("RATE_FOR_A_TEST", "3")
    with pytest.raises(egi.InputError, match=r"replicate 0 no longer gives what is stored \(x\)"):
        study(function, out=first)


def test_overwrite_loses_nothing_to_a_function_that_fails_or_of_another_analysis(study, run):
    study(lambda rng: {"x": 1}, out="same")
    with pytest.raises(egi.EgiError, match="ZeroDivisionError"):
        study(lambda rng: {"x": 1 / 0}, out="same", overwrite=True)
    assert Path("same/results.zarr/simulation/x").exists()
    run("analysis=check", "stock=wg_minke", out="check")
    with pytest.raises(egi.InputError, match="only a simulation"):
        study(lambda rng: {"x": 1}, out="check", overwrite=True)


@pytest.mark.parametrize("size", [10_000, 200_000])  # copied outright, and copied page by page
def test_a_function_that_catches_errors_can_write_to_a_large_array(study, size):
    def careful(rng, data, other):
        try:
            data[rng.integers(size)] += 1
        except Exception:
            return {"total": np.nan}
        return {"total": data.sum() + other.sum()}

    arguments = {"data": np.zeros(size), "other": np.ones(70_001, np.int8)}
    assert (study(careful, arguments=arguments)["simulation/total"] == 70_002).all()
    assert not arguments["data"].any()


def test_a_functions_warning_is_not_shown_for_each_replicate_and_its_filters_stay_its_own(study):
    def doubtful(rng):
        warnings.warn("doubtful fit", RuntimeWarning, stacklevel=1)
        return {"x": rng.normal()}

    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("default")
        study(doubtful, 400)
        assert 0 < sum(one.category is RuntimeWarning for one in shown) < 40
        filters = list(warnings.filters)
        study(lambda rng: {"x": warnings.simplefilter("ignore") or rng.normal()})
        assert warnings.filters == filters
