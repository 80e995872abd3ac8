"""`analysis.replay`, for a hunt in which any of several functions may be a user's."""

from collections.abc import Callable

from egi.engine.jobs import Explained
from egi.errors import EgiError, InputError
from egi.methods.management.analyses.common import LimitSettings
from egi.methods.management.model.own_rule import OwnRule
from egi.methods.multispecies.study import HuntStudy


def check_replay(study: HuntStudy, settings: LimitSettings) -> None:
    if settings.replay and not any(isinstance(procedure, OwnRule) for procedure in study.procedures):
        raise InputError("analysis.replay is for a rule or an allocation of your own.")


def replay(one_replicate: Callable[[], object]) -> None:
    """Run it to its first failure. This always raises: the function's own error, or one that says what it did."""
    try:
        one_replicate()
    except Explained as failure:
        finding, _, _ = str(failure).rpartition("\n")  # without the advice to replay it
        fault = failure.__cause__ or EgiError(finding)
    else:
        fault = EgiError("No call failed in that replicate. Repeat the command without analysis.replay.")
    raise fault
