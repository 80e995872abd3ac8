"""The risk of each future catch, for the first screen: in a small table, and in words."""

from typing import Any, NamedTuple

import xarray as xr

from egi.methods.spatial.report import names, paper
from egi.methods.spatial.report.account import meaning_of_future_catches
from egi.report.numbers import ERRORS_IN_A_BOUND
from egi.report.parts import Number, Section, Table, chance, number, table_of, yes_no
from egi.report.run import Run

_HEADINGS = {"p_below": "Ends below", "p_ever_below": "Ever below"}
_SMALLEST_SHOWN = 0.0005  # a smaller risk is shown as <0.1%
# The words for a risk, by the share that it stays under. They only sum up the table, and are no test of a catch.
_BANDS = {0.05: "under 5%", 0.5: "between 5% and 50%"}


def is_fixed(run: Run) -> bool:
    """Whether every parameter is fixed, so that each scenario has one future and each risk is 0 or 1."""
    return bool(run["projection"].attrs.get("parameters_fixed"))


def threshold(run: Run) -> str:
    return f"{100 * run['projection'].attrs['threshold']:g}% of the pristine number"


def stored_risks(run: Run) -> list[str]:
    """The names of their variables. Stores of egi 0.1.0 have only the first."""
    return [risk for risk in _HEADINGS if risk in run["projection"]]


class _PartName(NamedTuple):
    in_heading: str
    in_sentence: str


def _weakest_part(run: Run) -> _PartName | None:
    """The part of the stock whose risk is shown beside that of the whole, if it has parts."""
    if names.has_ages(run) and names.has_areas(run):
        return _PartName("mature females, worst area", "mature females in the worst area")
    if names.has_ages(run):
        return _PartName("mature females", "mature females")
    if names.has_areas(run):
        return _PartName("worst area", "whales in the worst area")
    return None


def _whole(run: Run, catch: float) -> xr.Dataset:
    return run["projection"].sel(catch=catch, area="total", component=names.hunted(run))


def _by_area(run: Run, catch: float) -> xr.Dataset:
    """Of mature females, if the model has them."""
    component = "mature_female" if names.has_ages(run) else names.hunted(run)
    return run["projection"].sel(catch=catch, area=run.stock["areas"], component=component)


def _worst_area(by_area: xr.Dataset, risk: str) -> xr.Dataset:
    return by_area.isel(area=int(by_area[risk].values.argmax()))


def _cell(run: Run, part: xr.Dataset, risk: str) -> Number:
    if is_fixed(run):
        return Number(yes_no(part[risk]), 100 * float(part[risk]))
    return chance(part[risk], part[f"{risk}_error"])


def _worst_area_cell(run: Run, by_area: xr.Dataset, risk: str) -> Number:
    """The area is named only if it stands out from the others by more than Monte Carlo error."""
    worst = _worst_area(by_area, risk)
    cell = _cell(run, worst, risk)
    margin = 2 * float(by_area[f"{risk}_error"].max())
    stands_out = names.standing_out(by_area[risk].values, margin) is not None
    if not (names.has_areas(run) and stands_out and worst[risk] >= _SMALLEST_SHOWN):
        return cell
    where = names.area(run, worst.area.item())
    return cell._replace(text=f"{cell} ({where})", note=where)


def cells_of_whole_stock(run: Run, catch: float) -> dict[str, Number]:
    """By heading."""
    return {_HEADINGS[risk]: _cell(run, _whole(run, catch), risk) for risk in stored_risks(run)}


def _row(run: Run, catch: float) -> dict[str, Any]:
    row: dict[str, Any] = {"Catch": names.scenario(run, catch)}
    row |= cells_of_whole_stock(run, catch)
    if part := _weakest_part(run):
        for risk in stored_risks(run):
            row[f"{_HEADINGS[risk]}: {part.in_heading}"] = _worst_area_cell(run, _by_area(run, catch), risk)
    if is_fixed(run):
        ends = run["projection_draws"].sel(catch=catch, area="total", component=names.hunted(run))
        row["Final depletion"] = number(ends.final_depletion.item(), 3)
    return row


def _has_wide_bound(run: Run) -> bool:
    """Whether a risk that no draw showed has a bound that may exceed a risk that some did."""
    projection = run["projection"]
    is_unseen = projection.p_below.values == 0
    return bool((ERRORS_IN_A_BOUND * projection.p_below_error.values[is_unseen] > 2 * _SMALLEST_SHOWN).any())


def _table(run: Run) -> Table:
    projection = run["projection"]
    opening = "Whether" if is_fixed(run) else "The chance that"
    sentences = [
        f"{opening} the {names.whales(run)} are below {threshold(run)} at the start of"
        f" {projection.attrs['final_year']} (ends below), or in any year from {projection.attrs['first_year']} (ever"
        " below).",
        meaning_of_future_catches(run),
        *paper.published_risks(run),
    ]
    rows = [_row(run, catch) for catch in projection.catch.values]
    if not is_fixed(run) and _has_wide_bound(run):
        sentences.append("A risk after < was seen in no draw, and is the most that so few draws could miss.")
    return table_of("risks", " ".join(sentences), rows)


def in_words(risk: float, error: float) -> str:
    """A risk within two Monte Carlo errors of the edge of a band is put in neither.

    >>> [in_words(risk, 0.004) for risk in (0.01, 0.055, 0.2, 0.9)]
    ['under 5%', 'within Monte Carlo error of 5%', 'between 5% and 50%', 'over 50%']
    """
    for edge, words in _BANDS.items():
        if abs(risk - edge) <= 2 * error:
            return f"within Monte Carlo error of {edge:.0%}"
        if risk < edge:
            return words
    return "over 50%"


def _scenarios(run: Run, catches: list[float]) -> str:
    """Some of the projection's scenarios, to follow "with"."""
    projection = run["projection"]
    if projection.attrs["shape"] == "schedule":
        return "the scheduled catches"
    levels = names.joined((f"{catch:g}" for catch in catches), "or")
    if projection.attrs["shape"] == "need_envelope":
        return f"a need envelope from {levels}"
    if catches == [0]:
        return "no catch"
    if 1 < len(catches) == projection.sizes["catch"]:
        return f"a catch of {levels} a year"
    return f"{levels} a year"


def _outcomes(run: Run, parts: dict[float, xr.Dataset]) -> str:
    """How one part of the stock ends under each catch, as in "under 5% with no catch and over 50% with 90 a year"."""
    catches_with: dict[str, list[float]] = {}
    for catch, part in parts.items():
        if is_fixed(run):
            outcome = "below it" if part.p_below else "above it"
        else:
            outcome = in_words(float(part.p_below), float(part.p_below_error))
        catches_with.setdefault(outcome, []).append(catch)
    return names.joined(f"{outcome} with {_scenarios(run, catches)}" for outcome, catches in catches_with.items())


def _sentences(run: Run) -> str:
    """Of the whole stock, and of its weakest part if that fares otherwise."""
    year = run["projection"].attrs["final_year"]
    catches = sorted(run["projection"].catch.values.tolist())
    of_whole = _outcomes(run, {catch: _whole(run, catch) for catch in catches})
    if is_fixed(run):
        text = f"The threshold is {threshold(run)}. In {year} the stock is {of_whole}."
    else:
        text = f"The chance that the stock is below {threshold(run)} in {year} is {of_whole}."

    part = _weakest_part(run)
    of_part = _outcomes(run, {catch: _worst_area(_by_area(run, catch), "p_below") for catch in catches})
    if part is None or of_part == of_whole:
        return text
    if is_fixed(run):
        return f"{text} The {part.in_sentence} are {of_part}."
    return f"{text} For {part.in_sentence} it is {of_part}."


def summary(run: Run) -> Section:
    status = _sentences(run)
    doubts = paper.risk_warnings(run)
    if doubts:
        status += " These risks do not agree with the paper's."
    return Section("", status=[status], warnings=doubts, headline=[_table(run)])
