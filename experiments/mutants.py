"""Put faults into the management model and the reports' statistics, one at a time, and count those that a test finds.

    pip install -c constraints.txt -e ".[test,mutants]"
    python -m experiments.mutants [--per-site 1 --seed 0] [--only TEXT ...] [--skip TEXT ...] [--again OUTPUT]
    python -m experiments.mutants --check    # only whether the lists here still fit the code

The faults are those of cosmic-ray's operators, and the few in PLANTED. Without --per-site, all are tried. Type
annotations are left alone, and so are compiled functions that cannot run as plain Python.

The tests run once as they are, to learn which lines each reaches. Then each mutant gets a forked process (so not on
Windows), which runs the tests that reach its line, quickest first, until one fails. No source file is changed.

Survivors that cannot change a result are explained in mutants_equivalent.csv. They are listed apart, but count as
survivors. Exits with 1 if under 90% are killed, or if a planted fault survives.
"""

import argparse
import ast
import copy
import csv
import gc
import os
import random
import resource
import signal
import sys
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FrameType, FunctionType, ModuleType
from typing import Any, NamedTuple, NoReturn

import parso
import psutil
import pytest
from _pytest.runner import runtestprotocol
from cosmic_ray.ast import ast_nodes
from cosmic_ray.operators.provider import OperatorProvider

from egi.compiled import cache as compiled

ROOT = Path(__file__).resolve().parent.parent
MANAGEMENT = "egi/methods/management"
WHOLE_FILES = (f"{MANAGEMENT}/model/*.py", f"{MANAGEMENT}/truths/*.py", "egi/methods/common/*.py")
# Of these files, only the named functions, classes and constants compute statistics.
STATISTICS = {
    f"{MANAGEMENT}/analyses/common.py": "LimitSettings.yearly_need",
    f"{MANAGEMENT}/analyses/evaluate.py": "QUANTILES _add_quantiles _add_risks average_annual_variation",
    f"{MANAGEMENT}/analyses/tune.py": "_QUANTILE_OF_SUMMARY _summarised _Tuner",
    f"{MANAGEMENT}/report/areas.py": "_LEAST_LOCAL_RISK local_depletion",
    f"{MANAGEMENT}/report/deaths.py": "_LARGEST_UNNOTICED_SHORTFALL _mean _shortfall _beyond_the_need",
    f"{MANAGEMENT}/report/differences.py": "_RESAMPLES _CLEAR_ERRORS _FEWEST_REPLICATES MAIN_CRITERION criteria_of_use"
    " criteria_of difference _in_one_scenario pairs_of unequal_deaths",
    f"{MANAGEMENT}/report/results.py": "all_areas overall has_several_areas horizon with_error quantile risk",
    f"{MANAGEMENT}/report/verdict.py": "LEAST_FINAL_DEPLETION _LARGEST_RISK _CLEAR_ERRORS Verdict _sureness"
    " conservation_test _test_of_a_logistic_stock verdict_on doubts _FEWEST_REPLICATES too_few_futures",
    "egi/inference/checks.py": "quantile_error",
    "egi/inference/confidence.py": "share_error",
}
QUICK_TESTS = [
    *(f"tests/management/test_{name}.py" for name in ("statistics", "logbook", "procedures", "small_loops")),
    *(f"tests/management/test_{name}.py" for name in ("truths", "summaries", "division", "carry_over")),
    "tests/management/test_rules.py::test_the_ten_cases_at_three_tunings",
]
RUNS_UNCOMPILED = (f"{MANAGEMENT}/truths/iwc_population.py",)
COMPILERS = {"kernel", "inline", "helper", "gives_arrays"}

# Slips that a person might make: what each harms, the file, the right text and the wrong one.
PLANTED = [
    ("D9", "model/statistics.py", "abundance.min(axis=1)", "abundance[:, -1]"),
    ("D9", "model/statistics.py", "abundance.min(axis=1)", "abundance[:, 1:].min(axis=1)"),
    ("D10", "model/statistics.py", "/ abundance[:, 0]", "/ abundance[:, 1]"),
    ("D10", "model/statistics.py", "/ abundance[:, 0]", "/ _by_part(design, outcome.paths.pristine)"),
    ("N9", "model/statistics.py", "np.minimum(share_met, 1).mean(axis=1)", "np.minimum(share_met.mean(axis=1), 1)"),
    ("N9", "model/statistics.py", "landed = outcome.deaths.landed", "landed = outcome.deaths.caught"),
    ("N12", "model/statistics.py", "np.maximum(earlier - catch[:, 1:], 0)", "np.abs(earlier - catch[:, 1:])"),
    ("N12", "model/statistics.py", "earlier_total = earlier.sum", "earlier_total = catch.sum"),
    ("N12", "model/statistics.py", "np.append(need[0], need))", "np.inf)"),
    ("under-reporting", "model/loop.py", "= self.design.scenario.catch_reported", "= 1.0"),
    ("under-reporting", "model/loop.py", "deaths.landed.compress", "deaths.caught.compress"),
    ("under-reporting", "truths/single_stock.py", "(reported, scenario.past_catch_reported)", "(reported)"),
    ("need_growth", "analyses/common.py", "trend(self.need_growth, years)", "trend(1, years)"),
    ("need_growth", "analyses/common.py", "trend(self.need_growth, years)", "trend(self.need_growth, years, years)"),
    ("need_growth", "model/review.py", "own_need.mean()", "own_need[0]"),
    ("cascading", "model/formulas.py", "pooled(surveys, DISCOUNT)", "pooled(surveys, 0.0)"),
    ("cascading", "model/loop.py", "shares = limits.area_shares", "shares = limits.area_shares[..., ::-1]"),
    ("cascading", "model/loop.py", "group.follows_cascade and ", ""),
    ("cascading", "model/procedures.py", "phase_out(visits, review)", "phase_out(logbook.totals.dates, review)"),
]

TARGET = 0.9
_FAILED = 17  # the exit code of a process in which a test failed
_BROKEN = 18  # and of one in which this script failed
_MORE_MEMORY = 2 * 2**30


class Scope(NamedTuple):
    """A function, a method, or a statement that runs on import."""

    name: str
    lines: range
    body: range  # the lines that run only when it is called
    is_compiled: bool


class Mutant(NamedTuple):
    file: str
    scope: Scope
    line: int
    start: int  # the characters of the file that give way to `text`
    stop: int
    text: str

    @property
    def source(self) -> str:
        right = source_of(self.file)
        return right[: self.start] + self.text + right[self.stop :]

    @property
    def function(self) -> str:
        return f"{Path(self.file).stem}.{self.scope.name}"

    @property
    def right_line(self) -> str:
        return source_of(self.file).splitlines()[self.line - 1].strip()

    @property
    def wrong_line(self) -> str:
        return self.source.splitlines()[self.line - 1].strip()

    @property
    def needs_import(self) -> bool:
        return self.line not in self.scope.body or self.scope.is_compiled

    def __str__(self) -> str:
        return f"{self.function}:{self.line}\n    - {self.right_line}\n    + {self.wrong_line}"


class Test(NamedTuple):
    item: pytest.Function
    seconds: float
    lines: dict[str, set[int]]  # that it reaches, by file


# Making mutants


@cache
def source_of(file: str) -> str:
    return (ROOT / file).read_text(encoding="utf-8")


def _scopes(statements: list[ast.stmt], prefix: str = "") -> Iterator[Scope]:
    for node in statements:
        stop = node.end_lineno + 1
        if isinstance(node, ast.ClassDef):
            yield from _scopes(node.body, f"{prefix}{node.name}.")
        elif isinstance(node, ast.FunctionDef):
            first = min(one.lineno for one in (node, *node.decorator_list))
            is_compiled = any(ast.unparse(one) in COMPILERS for one in node.decorator_list)
            yield Scope(prefix + node.name, range(first, stop), range(node.body[0].lineno, stop), is_compiled)
        else:
            names = (one.id for one in ast.walk(node) if isinstance(one, ast.Name) and isinstance(one.ctx, ast.Store))
            yield Scope(prefix + next(names, ""), range(node.lineno, stop), range(0), False)


@cache
def scopes_by_line(file: str) -> dict[int, Scope]:
    """Of the lines that are to be mutated."""
    wanted = set(STATISTICS.get(file, "").split())
    by_line = {}
    for scope in _scopes(ast.parse(source_of(file)).body):
        is_wanted = not wanted or wanted & {scope.name, scope.name.partition(".")[0]}
        if is_wanted and (file in RUNS_UNCOMPILED or not scope.is_compiled):
            by_line |= dict.fromkeys(scope.lines, scope)
    return by_line


def _annotations(file: str) -> list[tuple[tuple[int, int], tuple[int, int]]]:
    """The line and column at which each starts and ends."""
    nodes = ast.walk(ast.parse(source_of(file)))
    found = [getattr(node, key, None) for node in nodes for key in ("annotation", "returns")]
    return [((one.lineno, one.col_offset), (one.end_lineno, one.end_col_offset)) for one in found if one]


def _copy_of(node: Any) -> Any:
    """An operator changes its node in place. A deep copy would take the whole file with it."""
    copied = copy.copy(node)
    if hasattr(node, "children"):
        copied.children = [_copy_of(child) for child in node.children]
    return copied


def sites_in(file: str) -> list[list[Mutant]]:
    """The mutants of each operator, number, keyword or condition."""
    provider = OperatorProvider()
    operators = [provider[name]() for name in provider if not provider[name].arguments()]
    annotations = _annotations(file)
    line_starts = [0, 0]  # lines count from 1
    for line in source_of(file).splitlines(keepends=True):
        line_starts.append(line_starts[-1] + len(line))

    sites = defaultdict(list)
    for node in ast_nodes(parso.parse(source_of(file))):
        if node.type in ("name", "string", "newline") or node.start_pos[0] not in scopes_by_line(file):
            continue
        if any(first <= node.start_pos < last for first, last in annotations):
            continue
        start, stop = (line_starts[line] + column for line, column in (node.start_pos, node.end_pos))
        for operator in operators:
            for index, position in enumerate(operator.mutation_positions(node)):
                changed = operator.mutate(_copy_of(node), index)
                line = position[0][0]
                mutant = Mutant(file, scopes_by_line(file)[line], line, start, stop, "\n")
                if changed is not None:
                    mutant = mutant._replace(text=changed.get_code(include_prefix=False))
                sites[position].append(mutant)
    return list(sites.values())


def planted() -> Iterator[tuple[str, Mutant]]:
    for harmed, name, right, wrong in PLANTED:
        file = f"{MANAGEMENT}/{name}"
        if source_of(file).count(right) != 1:
            raise SystemExit(f"PLANTED: {file} must have '{right}' once.")
        start = source_of(file).index(right)
        line = source_of(file).count("\n", 0, start) + 1
        yield harmed, Mutant(file, scopes_by_line(file)[line], line, start, start + len(right), wrong)


def compiles(mutant: Mutant) -> bool:
    try:
        ast.parse(mutant.source)
    except SyntaxError:
        return False
    return True


@cache
def known_equivalents() -> list[dict[str, str]]:
    with Path(__file__).with_name("mutants_equivalent.csv").open(encoding="utf-8") as table:
        return list(csv.DictReader(table))


def describes(row: dict[str, str], mutant: Mutant) -> bool:
    """In the table, `becomes` has its alternatives between semicolons, or is "any". Spaces do not matter."""
    if row["function"] != mutant.function:
        return False
    right = mutant.right_line.replace(" ", "")
    wrong = mutant.wrong_line.replace(" ", "")
    before, was, after = right.partition(row["was"].replace(" ", ""))
    if not (was and wrong.startswith(before) and wrong.endswith(after)):
        return False
    became = wrong.removeprefix(before).removesuffix(after)
    return row["becomes"] == "any" or became in row["becomes"].replace(" ", "").split(";")


def why_equivalent(mutant: Mutant) -> str | None:
    return next((row["why"] for row in known_equivalents() if describes(row, mutant)), None)


def check_lists(files: list[str]) -> int:
    """Print each entry of STATISTICS, PLANTED or the table of equivalents that an edit has left behind."""
    stale = []
    for file, names in STATISTICS.items():
        present = {scope.name for scope in scopes_by_line(file).values()}
        present |= {name.partition(".")[0] for name in present}
        stale += [f"STATISTICS: {file} has no {name}" for name in names.split() if name not in present]
    mutants = [mutant for file in files for site in sites_in(file) for mutant in site]
    for row in known_equivalents():
        if not any(describes(row, mutant) for mutant in mutants):
            stale.append(f"mutants_equivalent.csv: {row['function']} has no mutant of '{row['was']}'")
    stale += [f"PLANTED: this does not compile: {mutant}" for _, mutant in planted() if not compiles(mutant)]
    print("\n".join(stale) or f"The lists fit the code, which has {len(mutants)} mutants.")
    return int(bool(stale))


# Putting a mutant in place


def own_modules() -> dict[str, ModuleType]:
    """By file, in the order in which their imports finished."""
    paths = {Path(module.__file__): module for module in list(sys.modules.values()) if vars(module).get("__file__")}
    return {
        path.relative_to(ROOT).as_posix(): module
        for path, module in paths.items()
        if path.is_relative_to(ROOT / "egi") or path.is_relative_to(ROOT / "tests")
    }


@cache
def imports_of(file: str) -> set[str]:
    names = set()
    for node in ast.parse(source_of(file)).body:
        if isinstance(node, ast.ImportFrom):
            names |= {node.module, *(f"{node.module}.{one.name}" for one in node.names)}
    return names


@cache
def code_of(file: str) -> CodeType:
    return compile(source_of(file), ROOT / file, "exec")


def _code_named(code: CodeType, name: str) -> Iterator[CodeType]:
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from [inner] if inner.co_qualname == name else _code_named(inner, name)


class Program:
    """The imported code, which a forked process may change."""

    def __init__(self) -> None:
        self.modules = own_modules()
        self._functions = {
            (one.__code__.co_filename, one.__code__.co_qualname): one
            for one in gc.get_objects()
            if type(one) is FunctionType
        }
        for file in self.modules:  # here, so that no forked process repeats the work
            imports_of(file)
            code_of(file)

    def take(self, mutant: Mutant) -> None:
        path = str(ROOT / mutant.file)
        code = compile(mutant.source, path, "exec")
        if not mutant.needs_import:
            self._functions[path, mutant.scope.name].__code__ = next(_code_named(code, mutant.scope.name))
            return
        module = self.modules[mutant.file]
        exec(code, vars(module))
        if mutant.file in RUNS_UNCOMPILED:
            vars(module).update({name: one.py_func for name, one in vars(module).items() if hasattr(one, "py_func")})
        changed = {module.__name__}
        for file, other in self.modules.items():
            if other is not module and imports_of(file) & changed:
                exec(code_of(file), vars(other))
                changed.add(other.__name__)


def forget_results(files: list[str]) -> None:
    """A remembered result would hide the lines that made it."""
    for file, module in own_modules().items():
        if file in files:
            for one in vars(module).values():
                if hasattr(one, "cache_clear"):
                    one.cache_clear()


# Running the tests


class Runner:
    """A pytest plugin, which takes over once the tests are collected."""

    def __init__(self, files: list[str], mutants: list[Mutant]) -> None:
        self._files = files
        self._mutants = mutants
        self._is_forked = False
        self.has_passed = False

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, call: pytest.CallInfo) -> None:
        if self._is_forked and call.excinfo:
            os._exit(_FAILED)  # pytest's account of a failure takes longer than most of these tests

    def _trace(self, item: pytest.Function) -> Test | None:
        """None unless it passes."""
        file_at = {str(ROOT / file): file for file in [*self._files, *STATISTICS]}
        lines = defaultdict(set)

        def note(frame: FrameType, event: str, argument: Any) -> Any:
            file = file_at.get(frame.f_code.co_filename)
            if file is None:
                return None
            lines[file].add(frame.f_lineno)
            return note

        if not all(report.passed for report in runtestprotocol(item, log=False)):  # this also loads the kernels
            print(f"Left out, because it does not pass: {item.nodeid}")
            return None
        forget_results(self._files)
        started = time.process_time()
        threading.settrace(note)
        sys.settrace(note)
        runtestprotocol(item, log=False)
        sys.settrace(None)
        threading.settrace(None)
        return Test(item, time.process_time() - started, dict(lines))

    def _tests_for(self, mutant: Mutant) -> list[Test]:
        in_file = [test for test in self._tests if mutant.file in test.lines]
        if mutant.needs_import:  # a constant may be used from another file
            return in_file + [test for test in self._tests if mutant.file not in test.lines and test.seconds < 0.02]
        on_line = [test for test in in_file if mutant.line in test.lines[mutant.file]]
        return on_line or [test for test in in_file if test.lines[mutant.file].intersection(mutant.scope.body)]

    def _try_in_this_process(self, mutant: Mutant, tests: list[Test]) -> NoReturn:
        self._is_forked = True
        status = _FAILED if mutant.needs_import else _BROKEN  # one that cannot be imported fails every test
        try:
            for stream in (1, 2):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
            compiled._Cache.save_overload = lambda *arguments: None  # no mutant may reach the cache of kernels
            memory = psutil.Process().memory_info().vms + _MORE_MEMORY
            resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
            slowness = 30 if mutant.file in RUNS_UNCOMPILED and mutant.needs_import else 3
            signal.setitimer(signal.ITIMER_PROF, 2 + slowness * sum(test.seconds for test in tests))
            self._program.take(mutant)
            for test in tests:
                test.item.ihook.pytest_runtest_protocol(item=test.item, nextitem=None)
            status = 0
        finally:
            os._exit(status)

    def _fate(self, mutant: Mutant) -> str:
        tests = self._tests_for(mutant)
        sys.stdout.flush()
        child = os.fork()
        if not child:
            self._try_in_this_process(mutant, tests)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if status == _BROKEN:
            pytest.exit(f"This could not be tried: {mutant}")
        return {0: "survived", _FAILED: "failed a test", -signal.SIGPROF: "ran out of time"}.get(status, "crashed")

    def _check_the_method(self) -> None:
        """Code that is put in place unchanged must survive, or the kills would mean nothing."""
        for mutant in {(one.file, one.needs_import): one for one in self._mutants}.values():
            fate = self._fate(mutant._replace(stop=mutant.start, text=""))
            if fate != "survived":
                pytest.exit(f"{mutant.file} {fate} with no fault in it.")

    def _try_planted(self) -> bool:
        survivors = [f"{harmed}, {mutant}" for harmed, mutant in planted() if self._fate(mutant) == "survived"]
        for survivor in survivors:
            print(f"SURVIVED, planted in {survivor}")
        print(f"{len(PLANTED) - len(survivors)} of {len(PLANTED)} planted faults are killed.")
        return not survivors

    def _try_mutants(self) -> bool:
        fates = Counter()
        equivalents = []
        for mutant in filter(compiles, self._mutants):
            fate = self._fate(mutant)
            if fate == "survived" and (why := why_equivalent(mutant)):
                fate = "survived, as equivalent"
                equivalents.append(f"Equivalent: {mutant}\n    {why}")
            elif fate != "failed a test":
                print(f"{fate.upper()}: {mutant}")
            fates[fate] += 1
        killed = fates.total() - fates["survived"] - len(equivalents)
        print(*equivalents, "; ".join(f"{count} {fate}" for fate, count in fates.most_common()), sep="\n")
        print(f"{killed} of {fates.total()} mutants are killed ({killed / max(fates.total(), 1):.1%}).")
        return killed >= TARGET * fates.total()

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        if session.testsfailed:
            pytest.exit("The tests could not be collected.")
        self._tests = sorted(filter(None, map(self._trace, session.items)), key=lambda test: test.seconds)
        print(f"{len(self._tests)} tests pass, in {sum(test.seconds for test in self._tests):.1f} s when traced.")
        forget_results(self._files)
        self._program = Program()
        gc.freeze()  # or each forked process would copy all the memory as it looks for garbage
        self._check_the_method()
        self.has_passed = all([self._try_planted(), self._try_mutants()])
        return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--per-site", type=int, help="try only this many of each site's mutants, drawn at random")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", default=[""], help="only the files with one of these in their path")
    parser.add_argument("--skip", nargs="+", default=[], help="no file with one of these in its path")
    parser.add_argument("--tests", nargs="+", default=QUICK_TESTS, help="as for pytest")
    parser.add_argument("--again", type=Path, help="the output of an earlier run: try only its survivors")
    parser.add_argument("--check", action="store_true", help="run no test, and only check the lists against the code")
    options = parser.parse_args()

    files = [path.relative_to(ROOT).as_posix() for pattern in WHOLE_FILES for path in sorted(ROOT.glob(pattern))]
    files += STATISTICS
    if options.check:
        return check_lists(files)
    chosen = [file for file in files if any(text in file for text in options.only)]
    sites = [site for file in chosen if not any(text in file for text in options.skip) for site in sites_in(file)]
    if not sites:
        parser.error("--only and --skip leave nothing to mutate.")
    mutants = [mutant for site in sites for mutant in site]
    print(f"There are {len(mutants)} mutants, at {len(sites)} sites.")
    if options.per_site:
        rng = random.Random(options.seed)
        mutants = [mutant for site in sites for mutant in rng.sample(site, min(options.per_site, len(site)))]
        print(f"The sample has {len(mutants)}, from seed {options.seed}.")
    if options.again:
        earlier = options.again.read_text(encoding="utf-8")
        mutants = [one for one in mutants if f"SURVIVED: {one}\n" in earlier or f"Equivalent: {one}\n" in earlier]
        print(f"Of those, {len(mutants)} survived before.")

    os.chdir(ROOT)
    runner = Runner(files, mutants)
    pytest.main([*options.tests, "-qq", "--capture=no", "-p", "no:cacheprovider", "--disable-warnings"], [runner])
    return int(not runner.has_passed)


if __name__ == "__main__":
    sys.exit(main())
