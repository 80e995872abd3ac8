"""A user's rule, of which each replicate has one copy from its first limit to its last."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from copy import deepcopy
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from egi.custom.history import History
from egi.custom.luggage import Luggage
from egi.custom.package import Package
from egi.custom.record import changed_files
from egi.custom.session import TRACE, Session, Trace
from egi.custom.streams import Streams
from egi.engine.jobs import Explained, Task, Values, generator
from egi.engine.store import Store
from egi.errors import EgiError

_CALLS = "rule_calls"  # the root attribute that keeps some calls of the rule, to be made again
_MOST_CALLS_KEPT = 25


class Owner(NamedTuple):
    """Whose copy of the rule it is. This decides its random numbers."""

    seed: int
    replicate: int
    group: int  # of areas


class RuleCall(NamedTuple):
    rule: str
    owner: Owner
    data: list[Any]  # of its History
    keywords: dict[str, Any]
    limit: float | list[float]


@dataclass
class Watch:
    """What the rules that run within `watching` use, and where they find their files."""

    luggage: Luggage = field(default_factory=Luggage)
    trace: Trace = field(default_factory=Trace)
    calls: list[RuleCall] | None = None  # kept only in a rehearsal, which also prints nothing


_watch: ContextVar[Watch] = ContextVar("watch")


@contextmanager
def watching(watch: Watch) -> Iterator[Watch]:
    token = _watch.set(watch)
    try:
        yield watch
    finally:
        _watch.reset(token)


def traced(task: Task, luggage: Luggage, rows: range) -> Values:
    """A unit's values, with the trace of the rules that it called."""
    with watching(Watch(luggage)) as watch:
        return task(rows) | {TRACE: watch.trace}


class RunningRule:
    """One replicate's copy, with all that it remembers. `keywords` are plain data."""

    def __init__(self, package: Package, keywords: dict[str, Any], owner: Owner) -> None:
        self.owner = owner
        self._package = package
        self._keywords = keywords
        self._begin()

    def _begin(self) -> None:
        self._copy = self._package.copy(Streams("rule", *self.owner))
        self._copy.arguments.update(deepcopy(self._keywords))
        self._rng = generator(self.owner.seed, "rule", self.owner.replicate, self.owner.group)
        self._shown: list[Sequence[Any]] = []
        self._limits: list[Any] = []

    def history(self, data: Sequence[Any]) -> Any:
        """In copies, since a view would lead back to the other replicates."""
        copies = (np.array(item) if isinstance(item, np.ndarray | list) else item for item in data)
        return History(*copies, limits=self._limits, rng=self._rng)

    def call(self, session: Session, data: Sequence[Any]) -> Any:
        """What it returns for the History of those data."""
        history = self.history(data)

        def who() -> str:
            return f"Replicate {history.replicate}, year {history.year}"

        try:
            return session.call(self._copy, history, who, len(self._limits))
        except Exception as error:
            if not self._copy.has_shared_arrays or not self._package.is_fault_of_sharing(error):
                raise
        shown = self._shown
        self._begin()  # with arrays of its own, and its past calls made again
        for earlier in shown:
            self.limit(session, earlier)
        return self.call(session, data)

    def accepted(self, found: Any, data: Sequence[Any]) -> Any:
        """What the rule returned, as plain numbers. Raises RuleFailed."""
        if getattr(found, "size", 0) == 1 and not np.ma.is_masked(found):
            found = found.item()
        if not (isinstance(found, Real) and 0 <= float(found) < np.inf):
            raise RuleFailed(f"returned {found!r:.80}, not a number of whales")
        return float(found)

    def limit(self, session: Session, data: Sequence[Any]) -> Any:
        """Raises RuleFailed."""
        try:
            found = self.call(session, data)
        except (Exception, SystemExit) as error:
            raise RuleFailed(f"raised {type(error).__name__}: {error}") from error
        limit = self.accepted(found, data)
        if self._copy.has_shared_arrays:
            self._shown.append(data)
        self._limits.append(limit)
        return limit


class RuleFailed(Exception):
    """The message follows the name of the rule."""


class OwnCode(NamedTuple):
    name: str  # for messages
    package: Package
    keywords: dict[str, Any]
    running: type[RunningRule] = RunningRule  # which says what the function is shown, and what it must return


class Rules:
    """The copies of one rule for some replicates, which are called side by side."""

    def __init__(self, code: OwnCode, owners: Sequence[Owner]) -> None:
        self._code = code
        self._owners = owners
        self._running: list[RunningRule] = []

    @contextmanager
    def _session(self) -> Iterator[Session]:
        watch = _watch.get(None) or Watch()
        is_rehearsal = watch.calls is not None
        with Session(self._code.package, watch.luggage, watch.trace, is_quiet=is_rehearsal) as session:
            if not self._running:
                code = self._code
                self._running = [code.running(code.package, code.keywords, one) for one in self._owners]
                if is_rehearsal:
                    session.note_named_files()
            yield session

    def _explained(self, failure: RuleFailed, history: History) -> Explained:
        setting = f"analysis.replay={history.replicate}:{history.year}"
        return Explained(
            f"The rule {self._code.name} {failure}, in replicate {history.replicate}, year {history.year}.\n"
            f"To replay that call alone, with a traceback, repeat the command with {setting}"
        )

    def limits(self, data_of: Callable[[int], Sequence[Any]]) -> np.ndarray:
        """`data_of(i)` gives the fields of the History for the i-th copy. Raises Explained if a call fails."""
        watch = _watch.get(None)
        limits = []
        with self._session() as session:
            for row, rule in enumerate(self._running):
                data = data_of(row)
                try:
                    limits.append(rule.limit(session, data))
                except RuleFailed as failure:
                    raise self._explained(failure, rule.history(data)) from failure.__cause__
                if watch and watch.calls is not None:
                    plain = [np.asarray(item).tolist() for item in data]
                    watch.calls.append(RuleCall(self._code.name, rule.owner, plain, self._code.keywords, limits[row]))
        return np.array(limits)

    def only_limit(self, data: Sequence[Any]) -> Any:
        """As `limits`, where there is one copy."""
        return self.limits(lambda _: data)[0].tolist()

    def replay(self, data: Sequence[Any]) -> None:
        """Call the first copy, and let its exception through."""
        with self._session() as session:
            print(self._running[0].history(data))
            found = self._running[0].call(session, data)
        raise EgiError(f"On that history the rule returned {found!r}. Repeat the command without analysis.replay.")


def are_repeated(code: OwnCode, calls: Sequence[RuleCall]) -> tuple[bool, dict[str, str]]:
    """Whether new copies of the rule give the same limits in those calls; and the files that they read."""
    rules: dict[Owner, Rules] = {}
    with watching(Watch(calls=[])) as watch:
        for _, owner, data, keywords, limit in calls:
            owner = Owner(*owner)  # the store keeps it as a list
            if owner not in rules:
                rules[owner] = Rules(code._replace(keywords=keywords), [owner])
            try:
                found = rules[owner].only_limit(data)
            except Explained:
                return False, watch.trace.files
            if not np.allclose(found, limit, rtol=1e-9, atol=0):
                return False, watch.trace.files
    return True, watch.trace.files


def keep_calls(store: Store, code: OwnCode, calls: list[RuleCall]) -> bool:
    """Store a rehearsal's first calls, unless the rule does not repeat them. Returns whether it does."""
    calls = calls[:_MOST_CALLS_KEPT]
    repeats, _ = are_repeated(code, calls)
    key = f"{_CALLS} {code.name}"
    if repeats and key not in store.attrs():
        store.update_attrs(**{key: json.dumps(calls)})
    return repeats


def changes_since(store: Store, code: OwnCode) -> list[str]:
    """Why a store of the same rule is out of date all the same, if it is."""
    calls = json.loads(store.attrs().get(f"{_CALLS} {code.name}", "[]"))
    repeats, files = are_repeated(code, calls)
    changes = changed_files(store, files)
    if not changes and not repeats:
        changes.append("the rule no longer gives the limits that are stored")
    return changes
