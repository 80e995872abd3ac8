"""`analysis=retrospective` for a sex-ratio stock: the limits with the latest years dropped one after another."""

from typing import Annotated

from pydantic import Field

from egi.engine.folder import Size
from egi.engine.group import Group, stack
from egi.engine.work import Work
from egi.errors import InputError
from egi.methods.sexratio.analyses import limits
from egi.methods.sexratio.analyses.profile import fit_and_profile
from egi.methods.sexratio.analyses.strata import by_stratum
from egi.methods.sexratio.labels import axes
from egi.methods.sexratio.model.inputs import Population
from egi.methods.sexratio.study import SexRatioStudy

_USUAL_PEELS = 10
_KEPT = ("level", "quantity", "status", "lower_limit", "lower_limit_error", "no_limit", "above_range", "crossings")


class PeelSettings(limits.LimitSimulation):
    peels: Annotated[int, Field(ge=1, le=1000)] | None


def _peels(study: SexRatioStudy, settings: PeelSettings) -> list[list[Population]]:
    """By default as many as the data allow, up to the usual number."""
    peels, wanted = [study.populations()], settings.peels
    for dropped in range(1, (wanted or _USUAL_PEELS) + 1):
        try:
            peels.append(study.populations(years_dropped=dropped))
        except InputError as error:
            if wanted:
                reason = str(error).partition(" Change ")[0]
                raise InputError(
                    f"With {dropped} years dropped: {reason} Lower analysis.peels to {dropped - 1} or less."
                ) from None
            break
    return peels


def check(study: SexRatioStudy, settings: PeelSettings) -> Size:
    size, count = limits.room(study, settings), len(_peels(study, settings))
    return Size(size.disk * count, size.memory * count)


def run(study: SexRatioStudy, settings: PeelSettings, work: Work) -> None:
    peels = _peels(study, settings)
    groups = iter(limits.find_limits(study, settings, work, [population for peel in peels for population in peel]))
    summaries = []
    for dropped, populations in enumerate(peels):
        whole = [next(groups) for _ in populations]
        if not dropped:
            work.write("limits", by_stratum(populations, whole))
        brief = [
            Group({name: group.variables[name] for name in _KEPT}).add(
                "status_count", "status", group["status_count"].sum(axis=0), "simulated data sets by outcome", "1"
            )
            for group in whole
        ]
        summaries.append(
            by_stratum(populations, brief).add(
                "last_year", "", populations[0].model.hunt.years[-1], "last year of data used", "year"
            )
        )
    fit_and_profile(study, work)
    work.write("retrospective", stack(summaries, axes(peel=len(peels))))
