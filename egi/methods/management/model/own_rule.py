"""A user's own function as a procedure."""

import pickle
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, Field

from egi.custom.code import load_function, own_global_generators, seed_global_generators
from egi.custom.history import History
from egi.engine.jobs import Explained
from egi.errors import EgiError
from egi.methods.management.model.evidence import Evidence
from egi.methods.management.model.procedures import Procedure, Rule


def history_of(evidence: Evidence, row: int) -> History:
    """Of one replicate, in copies: a view would lead back to the others."""
    catches = np.trim_zeros(evidence.catches[row], "f").copy()
    surveys = evidence.surveys
    return History(
        year=evidence.year,
        replicate=evidence.replicates[row],
        need=evidence.need,
        catch_years=np.arange(evidence.year - len(catches), evidence.year),
        catches=catches,
        survey_years=surveys.years.copy(),
        estimates=surveys.values[row].copy(),
        cvs=surveys.cvs[row].copy(),
    )


class OwnRule(Procedure):
    """A user's function. Every other key of its file is a keyword for it."""

    model_config = ConfigDict(extra="allow")
    paths = ("function",)
    needs_surveys = False
    rule: str = "own"
    function: Annotated[str, Field(pattern=r"^.+\.py:\w+$")]

    @property
    def file(self) -> Path:
        return Path(self.function.rpartition(":")[0])

    @property
    def deaths_allowed_for(self) -> float:
        given = (self.model_extra or {}).get("other_deaths")
        return float(given) if isinstance(given, int | float) and given > 0 else 0.0

    @cached_property
    def code(self) -> tuple[bytes, str]:
        """Packed for the workers, and its digest. It travels with this object once it has been asked for."""
        return load_function(self.file, self.function.rpartition(":")[2])

    def call(self, function: Any, evidence: Evidence, row: int) -> Any:
        seed_global_generators(evidence.replicates[row], evidence.year)
        return function(history_of(evidence, row), **pickle.loads(pickle.dumps(self.model_extra)))

    def start_replay(self, replicate: int, seed: int, year: int) -> Rule:
        """As `start`, for one replicate, but the call for `year` is the last, and nothing catches its exception."""

        def rule(evidence: Evidence) -> np.ndarray:
            if evidence.year != year:
                return self.nominal(evidence)
            print(history_of(evidence, 0))
            with own_global_generators():
                found = self.call(pickle.loads(self.code[0]), evidence, 0)
            raise EgiError(f"On that history the rule returned {found!r}. Repeat the command without analysis.replay.")

        return rule

    def nominal(self, evidence: Evidence) -> np.ndarray:
        function, limits = pickle.loads(self.code[0]), np.empty(len(evidence.replicates))
        with own_global_generators():
            for row, replicate in enumerate(evidence.replicates):
                try:
                    found, cause = self.call(function, evidence, row), None
                    found = found.item() if getattr(found, "size", 0) == 1 else found
                    fault = (
                        ""
                        if isinstance(found, Real) and 0 <= float(found) < np.inf
                        else f"returned {found!r:.80}, not a number of whales"
                    )
                except (Exception, SystemExit) as error:
                    fault, cause = f"raised {type(error).__name__}: {error}", error
                if fault:
                    raise Explained(
                        f"The rule {self.file.name}:{self.function.rpartition(':')[2]} {fault}, in replicate"
                        f" {replicate},"
                        f" year {evidence.year}.\nTo replay that call alone, with a traceback, repeat the command with"
                        f" analysis.replay={replicate}:{evidence.year}"
                    ) from cause
                limits[row] = found
        return limits
