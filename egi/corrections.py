"""What each release has corrected, by kind of stock."""

from collections.abc import Mapping
from typing import Any

from egi.version import Correction

CORRECTIONS = {
    "spatial": (
        Correction(
            "0.2.0",
            None,
            "For a depleted stock its fits, standard errors and profile limits could be wrong and still be called"
            " converged; it read risk only in the last year; and it misread some tables.",
        ),
    ),
    "sex_ratio": (
        Correction(
            "0.2.0",
            None,
            "It rejected slightly too often, most of all with few simulated data sets; it gave no warning when σ"
            " collapsed; and it misread some tables.",
        ),
    ),
}


def notices(kind: str, attrs: Mapping[str, Any]) -> list[str]:
    return [
        f"This result was made by egi {attrs['egi_version']}, and has since been corrected in {one.release}."
        f" {one.fault} It is kept as it was; for the corrected result, run with another out=."
        for one in CORRECTIONS[kind]
        if one.applies(attrs["analysis"], attrs["egi_version"])
    ]
