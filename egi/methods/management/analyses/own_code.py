"""Keeping track of a user's own rule as it runs: the files that it reads, and whether it repeats itself."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from egi.custom.luggage import Luggage
from egi.custom.record import Record
from egi.custom.rules import Watch, keep_calls, traced, watching
from egi.engine.jobs import Explained, Job, single_threaded
from egi.engine.work import Work
from egi.errors import EgiError
from egi.methods.management.model.own_rule import OwnRule
from egi.methods.management.model.procedures import Procedure


def rehearse(procedures: list[Procedure], one_replicate: Callable[[], object], work: Work) -> Luggage | None:
    """Run a replicate here, and store what shows later whether the results still hold. None if no rule is a user's."""
    own_rules = [procedure for procedure in procedures if isinstance(procedure, OwnRule)]
    if not own_rules:
        return None
    with single_threaded(), watching(Watch(calls=[])) as watch:
        try:
            one_replicate()
        except Explained as error:
            raise EgiError(str(error)) from error.__cause__
    Record(work.store).add_files(watch.trace.files)
    for rule in own_rules:
        calls = [call for call in watch.calls or [] if call.rule == rule.code.name]
        if not keep_calls(work.store, rule.code, calls):
            work.store.update_attrs(unrepeatable_rule=rule.code.name)
    return Luggage(watch.trace.files, tuple(str(rule.file.parent) for rule in own_rules if rule.file))


def watched(job: Job, procedures: list[Procedure], work: Work) -> Job:
    """The job of a closed loop, made to report what any rule of the user's reads and prints."""
    luggage = rehearse(procedures, partial(job.task, range(1)), work)
    if luggage is None:
        return job
    return replace(job, task=partial(traced, job.task, luggage), inspect=Record(work.store).take)
