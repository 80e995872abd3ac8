"""All that a page on catch limits knows of the pages of the stock that it is about."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from egi.report.parts import Section
from egi.report.run import Run


class StockPage(NamedTuple):
    """What a stock's own method says of a stored run that used the stock."""

    sections: Sequence[tuple[str, Callable[[Run], Section]]]  # on its model and data, as in `Report.sections`
    labels: Callable[[Run], dict[str, str]]  # as in `Report.labels`
    component_titles: Mapping[str, str]
    area_title: Callable[[Run, Any], str]
    meaning_of_future_catches: Callable[[Run], str]  # a sentence for any table of catches
    is_only_the_past_multiplied: Callable[[Run], bool]  # if so, a future catch is whales killed, not whales landed
    catch_warnings: Callable[[Run], Sequence[Any]]  # what is doubtful about the catches on record
