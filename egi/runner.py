"""From overrides to finished result folders."""

import hashlib
from collections.abc import Generator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from egi.engine.cluster import check_address
from egi.engine.folder import (
    STORE,
    Size,
    base_folder,
    claim,
    default_folder,
    explaining_disk_errors,
    locked,
    require_room,
)
from egi.engine.progress import say
from egi.engine.work import Work
from egi.engine.workers import Workers
from egi.errors import InputError
from egi.plan import Plan
from egi.stored_inputs import as_group

SUMMARY, SCREEN = "summary.txt", "screen.txt"


class Outcome(NamedTuple):
    folder: Path
    summary: str


def _compute(plan: Plan, work: Work) -> None:
    for name, table in plan.study.tables.items():
        work.write(f"inputs/{name}", as_group(table))
    plan.study.describe(work)
    plan.analysis.run(plan.study, plan.settings, work)
    work.finish()


def _printed(folder: Path, verbose: bool) -> str:
    return (folder / (SUMMARY if verbose or not (folder / SCREEN).exists() else SCREEN)).read_text(encoding="utf-8")


def _run_one(plan: Plan, folder: Path, rank: int, workers: Workers, computing: set[Path]) -> Outcome:
    with explaining_disk_errors(folder), locked(folder):
        store, finished = claim(folder, plan.claim())
        warnings = [f"WARNING: {notice}" for notice in plan.method.notices(store.attrs())]
        if finished:
            say("\n".join([f"Already complete in {folder}: nothing to compute.", *warnings]))
        else:
            for name in (SUMMARY, "report.html"):
                (folder / name).unlink(missing_ok=True)
            _compute(plan, Work(store, workers, rank))
        computing.remove(folder)
        if not computing:
            workers.release()
        if not all((folder / name).exists() for name in (SUMMARY, "report.html", "figures", "tables")):
            from egi.report.build import write_report

            write_report(folder)
        summary = _printed(folder, plan.root.verbose)
        is_told = "since been corrected" in " ".join(summary.split())
        return Outcome(folder, summary + "".join(f"{line}\n" for line in warnings if not is_told))


def run_all(plans: Sequence[Plan], multirun: bool) -> Generator[Outcome]:
    """Check every run before starting any, then yield each in order, and for a sweep their comparison."""
    if len({(plan.cluster.model_dump_json(), plan.root.out) for plan in plans}) > 1:
        raise InputError("The runs of a sweep share one cluster and one out=, so neither can be swept.")
    plans, out, cluster = [plan.prepared() for plan in plans], plans[0].root.out, plans[0].cluster
    root = base_folder() / (Path(out).expanduser() if out else "outputs")
    folders = [
        root
        if out and not multirun
        else default_folder(root / plan.default_name, cluster.mix_processors, plan.study.changes_since)
        for plan in plans
    ]
    needed = Size()
    for plan, folder in zip(plans, folders, strict=True):
        size = plan.analysis.check(plan.study, plan.settings)
        require_room(folder, size)
        needed = needed.plus(Size() if (folder / STORE).exists() else size)
    require_room(root, needed)
    if cluster.address not in (None, "auto") and not all((folder / SUMMARY).exists() for folder in folders):
        check_address(cluster.address)
    distinct, computing, outcomes = dict(zip(folders, plans, strict=True)), set(folders), dict[Path, Outcome]()
    with Workers(cluster) as workers:
        ended = workers.in_order(
            [
                partial(_run_one, plan, one, rank, workers, computing)
                for rank, (one, plan) in enumerate(distinct.items())
            ]
        )
        for folder in folders:
            outcomes[folder] = outcomes.get(folder) or next(ended).result()
            yield outcomes[folder]
    if multirun:
        from egi.report.sweep import write_comparison

        digest = hashlib.sha256(" ".join(folder.name for folder in folders).encode()).hexdigest()[:8]
        folder = root / ("comparison" if out else f"comparison-{digest}")
        with explaining_disk_errors(folder), locked(folder):
            write_comparison(folder, folders)
        yield Outcome(folder, _printed(folder, plans[0].root.verbose))
