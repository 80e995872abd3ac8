"""Several stocks under one hypothesis: from parameter sets to the kernels' inputs, and to the stocks' past."""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit

from egi.errors import InputError
from egi.methods.multistock.model.biology import density_dependence, per_calf
from egi.methods.multistock.model.dynamics import FEMALE, MALE, OceanConstants
from egi.methods.multistock.model.history import OceanHistory, run_history
from egi.methods.multistock.model.parameters import families, parameter
from egi.methods.multistock.model.stock import MultistockStock
from egi.methods.multistock.model.tables import chosen_hypothesis, split_factor
from egi.tables.table import InputTable

MOST_DISPERSAL = 0.99  # of a stock, along one link in a year
_TRACE = 1e-30  # in place of a factor of zero, so that a stock's shares never sum to zero


class MultistockModel:
    """Small enough to send to workers. `sets` are by [set, parameter], with a column for each of `names`, fixed or not.

    Attributes:
        stocks, areas: the names of the hypothesis' stocks, and of all the sub-areas.
        years: those of the past catches, from the first to the last.
        parameters, names: those that the hypothesis uses.
        catches: [year, sex, area], what the stocks lost.
        reported_catches: [year, area], what a rule is told.
        constants: for the pieces in `dynamics`.
    """

    def __init__(self, stock: MultistockStock, tables: Mapping[str, InputTable]) -> None:
        self.stock = stock
        self.hypothesis = chosen_hypothesis(stock, tables["mixing"])
        self.stocks = [name for name in stock.stocks if name not in stock.absent_stocks.get(self.hypothesis, ())]
        self.areas = list(stock.areas)
        self.years = np.arange(stock.first_year, stock.last_year + 1)
        self.catches, self.reported_catches = self._catches(tables["catches"])

        all_entries = tables["mixing"].rows
        entries = [row for row in all_entries if row["hypothesis"] == self.hypothesis and row["constant"] > 0]
        links = {name: pair for name, pair in stock.dispersal.items() if set(pair) <= set(self.stocks)}
        factors = [split_factor(row["factor"]) for row in entries]
        known = families(stock, sorted({split_factor(row["factor"])[0] for row in all_entries if row["factor"]}))
        used = {*(f"K_{name}" for name in self.stocks), *(name for name, _ in factors), *links}
        always_used = ("a50", "width", "reporting") if "tag_releases" in tables else ("a50", "width")
        self.names = [name for name, family in known.items() if name in used or family in always_used]
        self.parameters = [parameter(stock, name, known[name]) for name in self.names]

        self._constant = np.array([row["constant"] for row in entries])  # [entry]
        self._has_factor = np.array([bool(name) for name, _ in factors])
        self._factor_column = self.columns([name or self.names[0] for name, _ in factors])
        self._is_complement = np.array([is_complement for _, is_complement in factors])
        self._link_column = self.columns(list(links))
        feeding = [(self.stocks.index(row["stock"]), self.areas.index(row["area"])) for row in entries]
        pairs = [[self.stocks.index(name) for name in pair] for pair in links.values()]
        self.constants = self._constants(np.array(feeding, np.int64), np.array(pairs, np.int64).reshape(-1, 2))
        self._require_somewhere_to_feed(factors)

    def _require_somewhere_to_feed(self, factors: list[tuple[str, bool]]) -> None:
        """A fixed parameter may empty every entry of a stock."""
        fixed = {one.name: one.value for one in self.parameters}
        for place, stock in enumerate(self.stocks):
            own = [factors[entry] for entry in np.flatnonzero(self.constants.feeding[:, 0] == place)]
            if all(fixed.get(name) == (1 if is_complement else 0) for name, is_complement in own):
                name = own[0][0]
                raise InputError(f"stock.parameters.{name}.value={fixed[name]:g}: stock '{stock}' then feeds nowhere.")

    def _catches(self, table: InputTable) -> tuple[np.ndarray, np.ndarray]:
        by_sex = np.zeros((len(self.years), 2, len(self.areas)))
        reported = np.zeros((len(self.years), len(self.areas)))
        for row in table.rows:
            year = row["year"] - self.stock.first_year
            area = self.areas.index(row["area"])
            unsexed = max(0.0, row[self.stock.true_catches] - row["known_males"] - row["known_females"])
            by_sex[year, MALE, area] = row["known_males"] + unsexed / 2
            by_sex[year, FEMALE, area] = row["known_females"] + unsexed / 2
            reported[year, area] = row["total"]
        return by_sex, reported

    def _constants(self, feeding: np.ndarray, links: np.ndarray) -> OceanConstants:
        biology = self.stock.biology
        whales = per_calf(biology)
        fecundity = float(1 / whales[biology.age_at_maturity :].sum())
        resilience, compensation = density_dependence(biology)
        return OceanConstants(
            stocks=len(self.stocks),
            areas=len(self.areas),
            age_at_maturity=biology.age_at_maturity,
            survival=float(np.exp(-biology.natural_mortality)),
            fecundity=fecundity,
            resilience=resilience,
            compensation=compensation,
            pristine_ages=fecundity * whales,
            feeding=feeding,
            links=links,
        )

    def columns(self, names: list[str]) -> np.ndarray:
        """The places of those parameters in a set."""
        return np.array([self.names.index(name) for name in names], int)

    @property
    def is_free(self) -> np.ndarray:
        """[parameter], whether it is estimated."""
        return np.array([one.value is None for one in self.parameters])

    def K(self, sets: np.ndarray) -> np.ndarray:
        """[set, stock], the pristine mature females."""
        return sets[:, : len(self.stocks)]

    def _entry_shares(self, sets: np.ndarray) -> np.ndarray:
        """[set, entry]: a constant times 1, γ or 1 - γ, scaled so that each stock's sum to 1."""
        gamma = sets[:, self._factor_column]
        factor = np.where(self._is_complement, 1 - gamma, gamma)
        factor[factor == 0] = _TRACE
        shares = self._constant * np.where(self._has_factor, factor, 1.0)
        stock_of_entry = self.constants.feeding[:, 0]
        for stock in range(len(self.stocks)):
            own = stock_of_entry == stock
            shares[:, own] /= shares[:, own].sum(axis=1, keepdims=True)
        return shares

    def mixing(self, sets: np.ndarray) -> np.ndarray:
        """V[set, stock, area], the share of each stock that feeds in each sub-area."""
        shares = np.zeros((len(sets), len(self.stocks), len(self.areas)))
        stock, area = self.constants.feeding.T
        shares[:, stock, area] = self._entry_shares(sets)
        return shares

    def dispersal(self, sets: np.ndarray) -> np.ndarray:
        """[set, link, 2]: D[i,j] = d (K_i + K_j) / (2 K_i), and D[j,i] = D[i,j] K_i / K_j: pristine flows balance."""
        one = self.K(sets)[:, self.constants.links[:, 0]]
        other = self.K(sets)[:, self.constants.links[:, 1]]
        leaving = np.minimum(MOST_DISPERSAL, sets[:, self._link_column] * (one + other) / (2 * one))
        returning = np.minimum(MOST_DISPERSAL, leaving * one / other)
        return np.stack([leaving, returning], axis=-1)

    def selectivity(self, sets: np.ndarray) -> np.ndarray:
        """v[set, sex, age] = 1 / (1 + exp(-(a - a50) / width)), but 0 for calves and 1 at the last two ages."""
        a50 = sets[:, self.columns(["a50_m", "a50_f"]), None]
        width = sets[:, self.columns(["width_m", "width_f"]), None]
        selectivity = expit((np.arange(self.stock.biology.last_age + 1) - a50) / width)
        selectivity[..., 0] = 0.0
        selectivity[..., -2:] = 1.0
        return selectivity

    def reporting(self, sets: np.ndarray) -> np.ndarray:
        """ψ[set, area], the share of recovered tags that is reported."""
        rates = np.ones((len(sets), len(self.areas)))
        for area, rate in self.stock.tag_reporting.items():
            if not isinstance(rate, str):
                rates[:, self.areas.index(area)] = rate
            elif rate in self.names:
                rates[:, self.areas.index(area)] = sets[:, self.names.index(rate)]
        return rates

    def vectors(self, sets: np.ndarray) -> np.ndarray:
        """[set, entry], as `dynamics.set_up` reads them: K, then V, D and v."""
        parts = [self.K(sets), self._entry_shares(sets), self.dispersal(sets), self.selectivity(sets)]
        return np.ascontiguousarray(np.concatenate([part.reshape(len(sets), -1) for part in parts], axis=1))

    def history(self, sets: np.ndarray) -> OceanHistory:
        """From the first year to the one after the last catches."""
        years = len(self.years) + 1
        out = OceanHistory(
            mature_females=np.empty((len(sets), years, len(self.stocks))),
            abundance=np.empty((len(sets), years, len(self.areas))),
            numbers=np.empty((len(sets), len(self.stocks), 2, self.stock.biology.last_age + 1)),
        )
        run_history(self.constants, self.vectors(sets), self.catches, out)
        return out
