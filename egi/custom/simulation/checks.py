"""Backstops: running a stored replicate again, and looking for replicates that repeat each other."""

from collections import Counter
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from egi.custom.simulation.layout import OtherShape
from egi.custom.simulation.replicates import Call, Failed, Rehearsal, rehearse
from egi.custom.simulation.table import ReplicateTable
from egi.custom.streams import Streams
from egi.notices import Notice, minor, serious

WHOLE = "the outcome"  # differs, where one run failed or had another shape
_ROUNDING = 1e-9  # another processor, or another order of adding, moves a result by less than this share
_SECONDS_FOR_RECHECKS = 0.5
_MOST_RECHECKED = 16
_FEWEST_TO_REPEAT = 5


def _are_alike(first: np.ndarray, second: np.ndarray) -> bool:
    if first.dtype.kind != "f":
        return np.array_equal(first, second, equal_nan=True)
    return np.allclose(first, second, rtol=_ROUNDING, atol=0, equal_nan=True)


class Recheck:
    """Compares replicates that are run in the driver with those in a table."""

    def __init__(self, table: ReplicateTable) -> None:
        self._table = table
        self._layout = table.layout

    def _as_row(self, rehearsal: Rehearsal) -> dict[str, np.ndarray] | None:
        if isinstance(rehearsal.outcome, Failed):
            return None
        values = self._layout.blank_rows(1)
        try:
            self._layout.put(rehearsal.outcome, values, 0)
        except OtherShape:
            return {}
        return values

    def _stored(self, row: int) -> dict[str, np.ndarray] | None:
        rows = np.array([row])
        if self._table.has_failures and self._table.read("failed", rows)[0]:
            return None
        return {name: self._table.read(name, rows) for name in self._layout.columns}

    @staticmethod
    def _differences(first: dict[str, np.ndarray] | None, second: dict[str, np.ndarray] | None) -> set[str]:
        if not first or not second:
            return set() if first == second else {WHOLE}
        return {name for name in first if not _are_alike(first[name], second[name])}

    def against_store(self, rehearsal: Rehearsal, row: int) -> set[str]:
        """The names of the results that differ."""
        return self._differences(self._as_row(rehearsal), self._stored(row))

    def against_itself(self, rehearsal: Rehearsal, call: Call, replicate: int) -> set[str]:
        return self._differences(self._as_row(rehearsal), self._as_row(rehearse(call, replicate)))

    def first_change(
        self, calls: dict[int, Call], unrepeatable: set[str], streams: Callable[..., Streams] = Streams
    ) -> str | None:
        """Run a few stored replicates again, and say of the first that differs how it does.

        `calls` are by the number of their cell. Results that differ between two runs here join `unrepeatable`.
        """
        rows = self._table.done_rows()
        cells, replicates = self._table.rows.locate(rows)
        usable = np.flatnonzero(np.isin(cells, list(calls)))
        if not len(usable):
            return None
        spread = np.arange(_MOST_RECHECKED) * 0.618034 % 1  # any first few of these lie far apart
        seconds = 0.0
        for at in dict.fromkeys(usable[(spread * len(usable)).astype(int)]):
            call = calls[cells[at]]
            replicate = int(replicates[at])
            rehearsal = rehearse(call, replicate, streams)
            try:
                differing = self.against_store(rehearsal, rows[at]) - unrepeatable
            except OSError:  # that chunk is damaged, and will be computed again
                continue
            if differing and streams is Streams:
                unrepeatable |= self.against_itself(rehearsal, call, replicate)
            if differing - unrepeatable:
                names = ", ".join(sorted(differing - unrepeatable))
                return f"replicate {call.number(replicate)} no longer gives what is stored ({names})"
            seconds += rehearsal.seconds
            if seconds > _SECONDS_FOR_RECHECKS:
                break
        return None


def unrepeatable_warning(names: set[str]) -> Notice:
    message = (
        f"A replicate that was run twice gave different values of {', '.join(sorted(names))}. Unless that is a timing,"
        " the function draws on something that egi cannot seed, or keeps state in a library, so these results cannot be"
        " repeated, and may not be independent. Draw from rng."
    )
    return serious("not_repeatable", message, results=sorted(names))


def _could_be_continuous(value: float) -> bool:
    """Counts, shares of counts and short decimals repeat by nature."""
    if not np.isfinite(value):
        return False
    nearest_simple_fraction = float(Fraction(value).limit_denominator(100_000))
    return abs(nearest_simple_fraction - value) > 1e-14 * abs(value)


class Repeats:
    """Looks at one result after another for the marks of a fixed seed."""

    def __init__(self, cells: int, seeds_itself: bool) -> None:
        self._seeds_itself = seeds_itself
        self._varies = np.zeros(cells, bool)
        self._is_suspect = np.full(cells, seeds_itself)
        self._repeating: list[str] = []

    def look_at(self, name: str, values: np.ndarray) -> None:
        """`values` are by [cell, replicate, ...]."""
        for cell, of_cell in enumerate(values):
            sample = of_cell.reshape(len(of_cell), -1)[:1000, :1000]
            sample = sample[~np.isnan(sample).all(axis=1)]
            if len(sample) < _FEWEST_TO_REPEAT:
                self._varies[cell] = True
                continue
            distinct = len({row.tobytes() for row in sample})
            is_continuous = any(map(_could_be_continuous, sample[0, :20].tolist()))
            self._varies[cell] |= distinct > 1
            self._is_suspect[cell] |= is_continuous
            if self._seeds_itself and is_continuous and distinct == 1:
                self._repeating.append(name)

    def warnings(self) -> list[Notice]:
        remedy = "If the function seeds a generator of its own, draw from rng instead."
        same = ~self._varies & self._is_suspect
        # In a grid, one cell may well have no noise.
        if same.all() or (same.any() and self._seeds_itself):
            message = f"Every replicate gave the same results, so the Monte Carlo errors mean nothing. {remedy}"
            return [serious("replicates_repeat", message)]
        names = list(dict.fromkeys(self._repeating))
        if names:
            message = f"Every replicate gave the same {', '.join(names)}. {remedy}"
            return [serious("replicates_repeat", message, results=names)]
        return []


def failures_warning(messages: np.ndarray, failed: np.ndarray) -> list[Notice]:
    if not failed.any():
        return []
    commonest, _ = Counter(messages[failed].tolist()).most_common(1)[0]
    message = (
        f"{failed.sum():,} of {failed.size:,} replicates failed, and are left out of the summary, which is biased if"
        f" they differ from the rest. The commonest reason was: {commonest}"
    )
    return [serious("replicates_failed", message, failed=failed.sum(), replicates=failed.size)]


def missing_warning(names: list[str]) -> list[Notice]:
    if not names:
        return []
    message = (
        f"Some replicates have NaN in {', '.join(names)}. The summary is of the others, and gives their number. It is"
        " biased if NaN stands for a failure, or for a count of 0."
    )
    return [minor("results_missing", message, results=names)]


def infinite_warning(names: list[str]) -> list[Notice]:
    if not names:
        return []
    message = (
        f"Some replicates have an infinite value of {', '.join(names)}, which leaves no finite mean and no Monte Carlo"
        " error. Use the quantiles."
    )
    return [minor("results_infinite", message, results=names)]
