"""The releases that corrected results of the multi-area model."""

from egi.notices import Notice, serious
from egi.version import Correction

CORRECTIONS = [
    Correction(
        "0.2.0",
        None,
        "For a depleted stock its fits, standard errors and profile limits could be wrong and still be called"
        " converged; it read risk only in the last year; and it misread some tables.",
    ),
    Correction(
        "0.3.0",
        None,
        "It is wrong if a table gave a multiple, a unit or a confidence level, if a workbook had a hidden"
        " sheet, or if a subtotal was among the columns added. It may be wrong with a mortality event under"
        " variant=published, an empty entry in stock.parameters, catch multipliers that differ by sex, or unsexed"
        " recaptures; and its hindcasts may be, with a late event or two surveys in one year.",
    ),
]


def corrected_since(sampled_by: str) -> list[Notice]:
    """A warning for each release that corrected a posterior of the release `sampled_by`."""
    found = []
    for correction in CORRECTIONS:
        if correction.applies("mcmc", sampled_by):
            message = (
                f"The stored posterior was made by egi {sampled_by}, and has since been corrected in"
                f" {correction.release}. {correction.fault} This result rests on it, and on its tables as they were"
                " read then. If that may apply, sample again."
            )
            found.append(serious("corrected", message, made_by=sampled_by, corrected_in=correction.release))
    return found
