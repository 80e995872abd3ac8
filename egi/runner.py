"""From overrides to finished result folders."""

import errno
import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from egi.analyses import catalogue
from egi.analyses.study import GROWABLE, Study, load_study
from egi.config.composer import Composer
from egi.config.load import load_settings
from egi.config.settings import Settings
from egi.corrections import notices
from egi.engine.cluster import check_address
from egi.engine.folder import STORE, Claim, Size, begun_elsewhere, claim, locked, require_room
from egi.engine.progress import say
from egi.engine.store import write_atomically
from egi.engine.work import Work, Workers
from egi.errors import EgiError, InputError
from egi.version import environment

SUMMARY = "summary.txt"


class Outcome(NamedTuple):
    folder: Path
    summary: str


def load_all(overrides: Sequence[str], config_dirs: Sequence[Path], multirun: bool) -> list[Settings]:
    composer = Composer(config_dirs)
    return [load_settings(composer, one) for one in composer.expand(overrides, multirun)]


def _base_folder() -> Path:
    """A Ray job's working folder is a copy that Ray deletes, so results must not go there."""
    if "working_dir_files" in Path.cwd().parts:
        return Path.home()
    return Path()


@contextmanager
def _explaining_disk_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        advice = "Free some space" if full else "Mend that"
        raise EgiError(
            f"Could not write the results in {folder}: {error}. {advice} and repeat the command to resume."
        ) from error


def _run_one(study: Study, folder: Path, workers: Workers) -> Outcome:
    with _explaining_disk_errors(folder), locked(folder):
        settings = study.settings
        defaulted = tuple({"analysis.simulations"} - settings.overridden)
        store, finished = claim(
            folder, Claim(study.identity, study.provenance(), GROWABLE, defaulted, settings.cluster.mix_processors)
        )
        warnings = [f"WARNING: {notice}" for notice in notices(settings.stock.kind, store.attrs())]
        if finished:
            say("\n".join([f"Already complete in {folder}: nothing to compute.", *warnings]))
        else:
            for name in (SUMMARY, "report.html"):
                (folder / name).unlink(missing_ok=True)
            work = Work(store, workers)
            catalogue.run(study, work)
            write_atomically(folder / "execution.json", json.dumps(work.log, indent=1).encode())
            store.update_attrs(complete=1)
        if not all((folder / name).exists() for name in (SUMMARY, "report.html", "figures", "tables")):
            from egi.report.build import write_report

            write_report(folder)
        summary = (folder / SUMMARY).read_text(encoding="utf-8")
        return Outcome(
            folder, summary + "".join(f"{line}\n" for line in warnings if "since been corrected" not in summary)
        )


def _default_folder(root: Path, study: Study) -> Path:
    """Work that another installation began is left for it to finish."""
    if begun_elsewhere(folder := root / study.default_name, study.settings.cluster.mix_processors):
        other = folder.with_name(f"{folder.name}-{hashlib.sha256(str(environment()).encode()).hexdigest()[:4]}")
        say(f"{folder} was begun by another installation of egi, so this run goes in {other}.")
        return other
    return folder


def run_all(runs: Sequence[Settings], multirun: bool) -> Iterator[Outcome]:
    """Check every run before starting any, then yield each as it finishes, and for a sweep their comparison."""
    if len({(settings.cluster.model_dump_json(), settings.out) for settings in runs}) > 1:
        raise InputError("The runs of a sweep share one cluster and one out=, so neither can be swept.")
    studies = [load_study(settings) for settings in runs]
    out = runs[0].out
    root = _base_folder() / (Path(out).expanduser() if out else "outputs")
    folders = [root if out and not multirun else _default_folder(root, study) for study in studies]
    needed = Size()
    for study, folder in zip(studies, folders, strict=True):
        size = catalogue.check(study)
        require_room(folder, size)
        needed = needed.plus(Size() if (folder / STORE).exists() else size)
    require_room(root, needed)
    if runs[0].cluster.address not in (None, "auto") and not all((folder / SUMMARY).exists() for folder in folders):
        check_address(runs[0].cluster.address)
    with Workers(runs[0].cluster) as workers:
        for study, folder in zip(studies, folders, strict=True):
            yield _run_one(study, folder, workers)
    if multirun:
        from egi.report.sweep import write_comparison

        digest = hashlib.sha256(" ".join(folder.name for folder in folders).encode()).hexdigest()[:8]
        folder = root / ("comparison" if out else f"comparison-{digest}")
        with _explaining_disk_errors(folder), locked(folder):
            write_comparison(folder, folders)
        yield Outcome(folder, (folder / SUMMARY).read_text(encoding="utf-8"))
