"""`analysis=retrospective` for a sex-ratio stock: the limits with the latest years dropped one after another."""

from typing import Annotated

from pydantic import Field

from egi.engine.folder import Size
from egi.engine.group import Group, stack
from egi.engine.labels import FRACTION
from egi.engine.work import Work
from egi.errors import InputError
from egi.methods.sexratio.analyses import limits
from egi.methods.sexratio.analyses.profile import fit_and_profile
from egi.methods.sexratio.analyses.strata import by_stratum
from egi.methods.sexratio.labels import axes
from egi.methods.sexratio.model.inputs import Population
from egi.methods.sexratio.model.model import TooFewSexedYears
from egi.methods.sexratio.study import SexRatioStudy

_USUAL_PEELS = 10
_KEPT = ("level", "quantity", "status", "lower_limit", "lower_limit_error", "no_limit", "above_range", "crossings")


class PeelSettings(limits.LimitSimulation):
    peels: Annotated[int, Field(ge=1, le=1000)] | None


def _peels(study: SexRatioStudy, settings: PeelSettings) -> list[list[Population]]:
    """The populations with 0, 1, 2, ... years dropped. By default as many as the data allow, up to the usual number."""
    peels = [study.populations()]
    for dropped in range(1, (settings.peels or _USUAL_PEELS) + 1):
        try:
            peels.append(study.populations(years_dropped=dropped))
        except InputError as error:
            if settings.peels is None:
                break
            reason = error.finding if isinstance(error, TooFewSexedYears) else str(error)
            raise InputError(
                f"With {dropped} years dropped: {reason} Lower analysis.peels to {dropped - 1} or less."
            ) from None
    return peels


def _without_curve(full: Group) -> Group:
    """The limits alone, since each peel has values of K of its own."""
    group = Group({name: full.variables[name] for name in _KEPT})
    group.add("status_count", "status", full["status_count"].sum(axis=0), "simulated data sets by outcome", FRACTION)
    return group


def check(study: SexRatioStudy, settings: PeelSettings) -> Size:
    """The bytes that the peels need. Raises InputError if the data do not allow as many as were asked for."""
    one_peel = limits.room(study, settings)
    count = len(_peels(study, settings))
    return Size(disk=one_peel.disk * count, memory=one_peel.memory * count)


def run(study: SexRatioStudy, settings: PeelSettings, work: Work) -> None:
    """Write the group `retrospective`, and `limits`, `fit` and `profile` for all the data."""
    peels = _peels(study, settings)
    # All peels share the same jobs, which keeps the workers busy.
    every_population = [population for peel in peels for population in peel]
    every_limit = iter(limits.find_limits(study, settings, work, every_population))
    summaries = []
    for dropped, populations in enumerate(peels):
        groups = [next(every_limit) for _ in populations]
        if dropped == 0:
            work.write("limits", by_stratum(populations, groups))
        summary = by_stratum(populations, [_without_curve(group) for group in groups])
        summary.add("last_year", "", populations[0].model.hunt.years[-1], "last year of data used", "year")
        summaries.append(summary)
    fit_and_profile(study, work)
    work.write("retrospective", stack(summaries, axes(peel=len(peels))))
