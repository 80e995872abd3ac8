"""The account of whales that people kill. The four kinds of death are kept apart, and added only here."""

from typing import NamedTuple

import numpy as np

Whales = np.ndarray | float


class Account(NamedTuple):
    """Whales by the way that they died, in arrays of one shape.

    >>> account = Account.of(landed=100.0, share_reported=0.8, multiplier=1.2, other=10.0)
    >>> [round(float(whales)) for whales in account]
    [100, 25, 25, 10]
    >>> round(float(account.caught)), round(float(account.killed))
    (125, 160)
    """

    landed: np.ndarray  # and reported: what a catch table holds, a limit counts, and a rule sees
    unreported: np.ndarray  # landed, but not on record
    struck_and_lost: np.ndarray  # killed by the hunt, but not landed
    other: np.ndarray  # killed by ships, nets and the like

    @classmethod
    def of(
        cls, landed: Whales, share_reported: float = 1.0, multiplier: Whales = 1.0, other: Whales = 0.0
    ) -> "Account":
        """From the catch on record, the share of the catch that is on record, and the whales killed for each caught."""
        caught = np.divide(landed, share_reported)
        return cls(*np.broadcast_arrays(landed, caught - landed, caught * (multiplier - 1), other))

    @property
    def caught(self) -> np.ndarray:
        """Landed, whether reported or not."""
        return self.landed + self.unreported

    @property
    def killed(self) -> np.ndarray:
        """Every whale that the population loses to people."""
        return self.caught + self.struck_and_lost + self.other

    def cut_to(self, killed: np.ndarray) -> "Account":
        """Where there were too few whales for this account, every kind of death falls in the same proportion."""
        planned = self.killed
        is_short = killed < planned * (1 - 1e-12)  # by more than rounding
        if not is_short.any():
            return self
        share = np.divide(killed, planned, out=np.ones(planned.shape), where=is_short)
        return Account(*(whales * share for whales in self))
