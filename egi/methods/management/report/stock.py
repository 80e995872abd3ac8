"""The stock that a page is about. Whatever its own method has to say comes through here."""

from egi.methods.spatial.advice import stock_page
from egi.report.run import Run

STOCK_PAGE = stock_page()


def truth_of(run: Run) -> str:
    """`rmp` or `logistic` for a scenario with a stock of its own; otherwise `posterior`."""
    return str(run.config.get("scenario", {}).get("truth", "posterior"))


def is_generic(run: Run) -> bool:
    """Whether the stock is a scenario's own, with no stock file behind it."""
    return truth_of(run) != "posterior"
