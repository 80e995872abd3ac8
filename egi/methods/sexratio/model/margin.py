"""The scale on which values of K are spaced: the log margin, ln(1 - edge / K).

The edge is the smallest K that sustains the catches. Even steps on this scale are even in 1 / K for large stocks, and
close in on the edge, where the likelihood can have a second optimum.
"""

import numpy as np


def log_margin(K: np.ndarray | float, edge: np.ndarray | float) -> np.ndarray:
    """ln(1 - edge / K), which runs from -∞ at the edge to 0 for an infinite K."""
    return np.log1p(-edge / K)


def K_at(margin: np.ndarray | float, edge: np.ndarray | float) -> np.ndarray:
    """The K that has this log margin.

    >>> round(float(K_at(log_margin(300.0, 100.0), 100.0)), 9)
    300.0
    """
    return edge / -np.expm1(margin)
