"""From plans to finished result folders."""

import hashlib
from collections.abc import Generator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from egi.engine.cluster import check_address
from egi.engine.folder import (
    FIGURES,
    PAGE,
    SCREEN,
    STORE,
    SUMMARY,
    TABLES,
    Size,
    base_folder,
    claim,
    default_folder,
    explaining_disk_errors,
    locked,
    require_room,
)
from egi.engine.progress import say
from egi.engine.store import Store
from egi.engine.work import Work
from egi.engine.workers import Workers
from egi.errors import InputError
from egi.method import Method
from egi.notices import Notice, as_line
from egi.plan import Plan
from egi.stored_inputs import as_group
from egi.stored_notices import has_notices, read_notices, write_notices
from egi.version import __version__


class Outcome(NamedTuple):
    folder: Path
    summary: str  # for the terminal
    warnings: list[Notice]


def _compute(plan: Plan, work: Work) -> None:
    for name, table in plan.study.tables.items():
        work.write(f"inputs/{name}", as_group(table))
    plan.study.describe(work)
    plan.analysis.run(plan.study, plan.settings, work)


def _report(folder: Path, method: Method[Any], work: Work, idle_workers: Workers | None) -> list[Notice]:
    """Write whichever of the warnings and the report the folder lacks, and return the warnings.

    The report's sections find the warnings. A store is marked complete only once it holds them, so that a script never
    takes a missing warning for a sound result. A store of another release is left as it is.
    """
    store = work.store
    is_own_release = store.attrs()["egi_version"] == __version__
    has_report = all((folder / name).exists() for name in (SUMMARY, PAGE, FIGURES, TABLES))
    if has_report and is_own_release and has_notices(store):
        return read_notices(store)

    # Imported here, since reopening a finished run need not wait for matplotlib.
    from egi.report.build import build_sections, labels, write_report
    from egi.report.drawing import Drawings
    from egi.report.parts import ranked_warnings
    from egi.report.run import Run

    run = Run(store)
    drawings = Drawings(labels(run, method), idle_workers)
    sections = build_sections(run, method, drawings)
    warnings = ranked_warnings(sections)
    if is_own_release:
        write_notices(store, warnings)
    if not store.attrs()["complete"]:
        work.finish()
    if is_own_release or not has_report:
        write_report(folder, run, sections, drawings)
    return warnings


def _printed(folder: Path, verbose: bool) -> str:
    name = SUMMARY if verbose or not (folder / SCREEN).exists() else SCREEN
    return (folder / name).read_text(encoding="utf-8")


def _with_corrections(summary: str, corrections: list[Notice]) -> str:
    """A summary that an earlier release wrote cannot know that its result has since been corrected."""
    unwrapped = " ".join(summary.split())
    untold = [notice for notice in corrections if notice.message not in unwrapped]
    return summary + "".join(f"{as_line(notice)}\n" for notice in untold)


def _claim(folder: Path, plan: Plan) -> tuple[Store, bool]:
    """The folder's store, and whether it is finished. If it is not, any report is out of date and is deleted."""
    store, is_finished = claim(folder, plan.claim())
    if not is_finished:
        (folder / SUMMARY).unlink(missing_ok=True)
        (folder / PAGE).unlink(missing_ok=True)
    return store, is_finished


def _run_one(plan: Plan, folder: Path, rank: int, workers: Workers, computing: set[Path]) -> Outcome:
    """`computing` holds the folders of the command's runs that may still need the workers."""
    with explaining_disk_errors(folder), locked(folder):
        store, is_finished = _claim(folder, plan)
        work = Work(store, workers, rank)
        corrections = plan.method.notices(store.attrs())
        if is_finished:
            say("\n".join([f"Already complete in {folder}: nothing to compute.", *map(as_line, corrections)]))
        else:
            _compute(plan, work)
        computing.remove(folder)
        if not computing and not workers.are_at_hand:
            workers.release()  # a cluster's nodes cost money while the report is drawn
        warnings = _report(folder, plan.method, work, idle_workers=None if computing else workers)
        summary = _with_corrections(_printed(folder, plan.root.verbose), corrections)
        return Outcome(folder, summary, warnings)


def _folder_of(plan: Plan, root: Path, multirun: bool) -> Path:
    if plan.root.out and not multirun:
        return root
    return default_folder(root / plan.default_name, plan.cluster.mix_processors, plan.study.changes_since)


def _check_all(plans: Sequence[Plan], folders: list[Path], root: Path) -> None:
    """Raise InputError for whatever would make a run fail: its inputs, a lack of room, or an absent cluster."""
    needed = Size()
    for plan, folder in zip(plans, folders, strict=True):
        size = plan.analysis.check(plan.study, plan.settings)
        require_room(folder, size)
        if not (folder / STORE).exists():
            needed = needed.plus(size)
    require_room(root, needed)
    address = plans[0].cluster.address
    if address not in (None, "auto") and not all((folder / SUMMARY).exists() for folder in folders):
        check_address(address)


def _compare(plans: Sequence[Plan], outcomes: list[Outcome], root: Path) -> Outcome:
    from egi.report.sweep import SweptRun, write_comparison

    if plans[0].root.out:
        folder = root / "comparison"
    else:
        names = " ".join(outcome.folder.name for outcome in outcomes)
        folder = root / f"comparison-{hashlib.sha256(names.encode()).hexdigest()[:8]}"
    swept = [SweptRun(one.folder, plan.method, one.warnings) for plan, one in zip(plans, outcomes, strict=True)]
    with explaining_disk_errors(folder), locked(folder):
        write_comparison(folder, swept)
    return Outcome(folder, _printed(folder, plans[0].root.verbose), warnings=[])


def run_all(plans: Sequence[Plan], multirun: bool) -> Generator[Outcome]:
    """Check every run before starting any, then yield each in order, and for a sweep their comparison."""
    if len({(plan.cluster.model_dump_json(), plan.root.out) for plan in plans}) > 1:
        raise InputError("The runs of a sweep share one cluster and one out=, so neither can be swept.")
    plans = [plan.prepared() for plan in plans]
    root = base_folder() / Path(plans[0].root.out or "outputs").expanduser()
    folders = [_folder_of(plan, root, multirun) for plan in plans]
    _check_all(plans, folders, root)

    distinct = dict(zip(folders, plans, strict=True))  # runs with the same settings share a folder
    computing = set(folders)
    outcomes: dict[Path, Outcome] = {}
    with Workers(plans[0].cluster) as workers:
        workers.meanwhile.append(plans[0].method.report)  # loading the plotting libraries takes a second
        branches = []
        for rank, (folder, plan) in enumerate(distinct.items()):
            branches.append(partial(_run_one, plan, folder, rank, workers, computing))
        ended = workers.in_order(branches)
        for folder in folders:
            if folder not in outcomes:
                outcomes[folder] = next(ended).result()
            yield outcomes[folder]
    if multirun:
        yield _compare(plans, [outcomes[folder] for folder in folders], root)
