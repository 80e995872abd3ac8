"""The two jobs of an Implementation: every variant on the stocks, and the tunings on the equivalent single stocks."""

from dataclasses import dataclass

import numpy as np

from egi.engine.jobs import Column, Values
from egi.engine.labels import FRACTION, WHALES
from egi.methods.common.truth import Records
from egi.methods.management import door
from egi.methods.multistock.model.future import OceanTruth
from egi.methods.multistock.model.model import MultistockModel
from egi.methods.multistock.model.variants import design_of
from egi.methods.multistock.model.verdict import equivalent_life_history

_FINAL = "mature females at the end, over K"
_LOWEST = "least ratio in any year of the mature females to those of the same replicate with no limits"
FUTURE_COLUMNS = {
    "final_depletion": Column("variant stock", _FINAL, FRACTION),
    "lowest_over_unfished": Column("variant stock", _LOWEST, FRACTION),
    "depletion": Column("variant census_year stock", "mature females over K", FRACTION),
    "catch": Column("variant year area", "whales caught, with the fixed catches", WHALES),
    "shortfall": Column("variant", "whales that were to be caught but were not there, in all years", WHALES),
}
EQUIVALENT_COLUMNS = {
    "start": Column("stock", "mature females over K, at the start of the last year of past catches", FRACTION),
    "performance": Column("stock statistic tuning", "the statistic of the equivalent single stock", FRACTION),
}


@dataclass(frozen=True)
class VariantTrial:
    """All that a worker needs. Replicate n has the parameters `sets[n]`."""

    model: MultistockModel
    records: Records
    sets: np.ndarray  # [replicate, parameter]
    procedure: door.Procedure
    variants: list[str]
    seed: int
    survey_noise: bool

    def futures(self, rows: range) -> Values:
        """FUTURE_COLUMNS, of those replicates."""
        truth = OceanTruth(self.model, self.records, rows, self.sets[rows.start : rows.stop])
        by_variant = [self._future(truth, name, rows) for name in self.variants]
        return {name: np.stack([found[name] for found in by_variant], axis=1) for name in FUTURE_COLUMNS}

    def _future(self, truth: OceanTruth, variant: str, rows: range) -> Values:
        design = design_of(self.model, self.records, truth, variant, self.seed, self.survey_noise)
        outcome = door.run_loop(design, self.procedure, rows)
        planned = outcome.planned.killed  # [replicate, year, area]
        hunted = truth.mature_females(rows, planned)
        unhunted = truth.mature_females(rows, np.zeros_like(planned) + design.fixed_catches)
        conservation = door.conservation_of(hunted, unhunted, truth.K)
        not_taken = planned - outcome.deaths.killed
        return {
            "final_depletion": conservation.final,
            "lowest_over_unfished": conservation.lowest,
            "depletion": hunted / truth.K[:, None],
            "catch": outcome.deaths.caught,
            "shortfall": not_taken.reshape(len(rows), -1).sum(axis=1),
        }

    def equivalents(self, rows: range) -> Values:
        """EQUIVALENT_COLUMNS, of those replicates."""
        sets = self.sets[rows.start : rows.stop]
        start = self.model.history(sets).mature_females[:, -2] / self.model.K(sets)  # [replicate, stock]
        life = equivalent_life_history(self.model)
        horizon = self.model.stock.management.horizon
        by_stock = [
            door.equivalent_stock_trials(life, rows, depletion, self.seed, horizon, self.survey_noise)
            for depletion in start.T
        ]  # [stock, tuning, statistic, replicate]
        return {"start": start, "performance": np.transpose(by_stock, (3, 0, 2, 1))}
