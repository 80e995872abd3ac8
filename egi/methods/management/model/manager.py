"""Setting the limits of one group of areas from its logbook. Today's limit and the closed loop's come from here."""

import numpy as np

from egi.methods.management.model.logbook import Logbook
from egi.methods.management.model.procedures import Procedure, Rule
from egi.methods.management.model.review import Block, Limits, Review


class Manager:
    """Call `set_limits` for each of `review_years` in turn, with the logbook filled in up to that year."""

    def __init__(
        self, procedure: Procedure, rule: Rule, logbook: Logbook, blocks: list[Block], cap_at_need: bool
    ) -> None:
        self._procedure = procedure
        self._rule = rule
        self._logbook = logbook
        self._cap_at_need = cap_at_need
        self._first_year = blocks[0].years.start
        self._block_in: dict[int, Block] = {}  # by the years in which the rule is called
        for block in blocks:
            for year in procedure.review_years(block, logbook.totals.dates):
                self._block_in[year] = block
        self._limits = np.zeros((len(logbook.replicates), blocks[-1].years.stop - self._first_year))
        self.review_years = list(self._block_in)
        self.cascades = procedure.wants_cascading and logbook.has_surveys_of_each_area(self._first_year)

    def _limits_between(self, start: int, stop: int) -> np.ndarray:
        return self._limits[:, start - self._first_year : stop - self._first_year]

    def set_limits(self, year: int) -> Limits:
        """For that year and the rest of its block."""
        block = self._block_in[year]
        evidence = self._logbook.evidence(year, block.need)
        allowed_so_far = self._limits_between(block.years.start, year).sum(axis=1)
        review = Review(block, evidence, self._logbook, self.cascades, allowed_so_far)

        nominal = np.repeat(self._rule(evidence)[:, None], len(review.years), axis=1)
        limits = self._procedure.adjust(nominal, review)
        if self._cap_at_need:
            # It is the block's need that caps, so strikes that were withheld earlier in it can still be made up.
            need_left = (block.need * len(block.years) - allowed_so_far[:, None]) / len(review.years)
            limits = limits._replace(steps=limits.steps | {"need": np.minimum(limits.final, need_left)})
        self._limits_between(year, block.years.stop)[:] = limits.final
        return limits
