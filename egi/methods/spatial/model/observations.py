"""The data that one case is fitted to, as arrays."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from egi.errors import InputError
from egi.methods.spatial.model.likelihood import Marks
from egi.methods.spatial.model.state import LOW, RANGE
from egi.methods.spatial.model.stock import Case, Series, SpatialStock
from egi.methods.spatial.model.tables import area_indices
from egi.tables.table import InputTable, name_key

Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class Observations:
    """Years are counted from the stock's first."""

    catches: np.ndarray  # [year, sex, area]
    marks: Marks
    survey_year: np.ndarray
    survey_areas: np.ndarray  # [survey, area]
    survey_estimate: np.ndarray
    survey_cv: np.ndarray
    series: tuple[str, ...]
    series_source: tuple[str, ...]
    series_areas: np.ndarray  # [series, area]
    covariance: np.ndarray  # of log residuals, between series in one year
    cpue_series: np.ndarray  # in rising order
    cpue_year: np.ndarray  # in rising order within a series; a year may have several points
    cpue_value: np.ndarray
    cpue_scale: np.ndarray  # each point's standard deviation over its series'
    catch_series: tuple[str, ...] = ()  # none unless a parameter acts on the catches
    catch_ranges: np.ndarray = field(default_factory=lambda: np.empty((0, 2, 0, 2, 0)))  # as in `Structure`

    @property
    def cpue_sd(self) -> np.ndarray:
        return np.sqrt(self.covariance.diagonal())[self.cpue_series] * self.cpue_scale

    @property
    def cpue_repeat(self) -> np.ndarray:
        """For each point, how many points of its series and year come before it."""
        repeat = np.zeros(len(self.cpue_year), np.int64)
        follows = (np.diff(self.cpue_series) == 0) & (np.diff(self.cpue_year) == 0)
        for point in np.flatnonzero(follows) + 1:
            repeat[point] = repeat[point - 1] + 1
        return repeat

    @property
    def data_years(self) -> np.ndarray:
        """The years that add to the likelihood."""
        mark_years = self.marks.first_year + np.arange(1, len(self.marks.placed))
        fished = mark_years[self.catches[mark_years].any(axis=(1, 2))]
        return np.unique(np.concatenate([self.survey_year, self.cpue_year, fished]))

    def until(self, year: int) -> "Observations":
        """Without the surveys, CPUE and recaptures after `year`. Catches stay, so the model still runs to the end."""
        surveys, cpue, marks = self.survey_year <= year, self.cpue_year <= year, self.marks
        kept = max(year - marks.first_year + 1, 0)
        return replace(
            self,
            marks=Marks(
                marks.first_year, marks.origins, marks.placed[:kept], marks.same_season[:kept], marks.recaptured[:kept]
            ),
            **{
                name: getattr(self, name)[surveys]
                for name in ("survey_year", "survey_areas", "survey_estimate", "survey_cv")
            },
            **{name: getattr(self, name)[cpue] for name in ("cpue_series", "cpue_year", "cpue_value", "cpue_scale")},
        )

    def with_values(
        self, survey_estimate: np.ndarray, cpue_value: np.ndarray, recaptured: np.ndarray
    ) -> "Observations":
        marks = self.marks._replace(recaptured=recaptured)
        other = replace(self, survey_estimate=survey_estimate, cpue_value=cpue_value, marks=marks)
        vars(other)["cpue_terms"] = self.cpue_terms
        return other

    def share_of_q(self, last_year: float = np.inf) -> np.ndarray:
        """Each point's weight in its series' ln q, from the points up to `last_year`; NaN if the series has none."""
        weights = (self.cpue_year <= last_year) / self.cpue_scale**2
        totals = np.bincount(self.cpue_series, weights, len(self.series))
        return weights / np.where(totals, totals, np.nan)[self.cpue_series]

    @cached_property
    def cpue_terms(self) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of points, and their weights, whose products of log residuals sum to ½ η V⁻¹ ηᵀ."""
        # An occasion is a year's first points, or its second points, and so on. Only series that are correlated with
        # no other have second points, so occasions are independent.
        occasions, occasion_of = np.unique(self.cpue_repeat * len(self.catches) + self.cpue_year, return_inverse=True)
        point = np.full((len(occasions), len(self.series)), -1)
        point[occasion_of, self.cpue_series] = np.arange(len(occasion_of))
        both = (point[:, :, None] >= 0) & (point[:, None, :] >= 0)
        # A series with no point on an occasion is given a variance of its own, which leaves the others' as they are.
        precision = np.linalg.inv(np.where(both, self.covariance, np.eye(len(self.series))))
        occasion, i, j = np.nonzero(np.tril(both & (precision != 0)))
        pairs = np.column_stack([point[occasion, i], point[occasion, j]])
        return pairs, precision[occasion, i, j] * np.where(i == j, 0.5, 1.0) / self.cpue_scale[pairs].prod(axis=1)


def detrended_sigma(years: np.ndarray, values: np.ndarray) -> float:
    """The residual standard deviation of a quadratic through the logarithms, with n - 3 degrees of freedom."""
    residuals = np.log(values) - np.polynomial.Polynomial.fit(years, np.log(values), 2)(years)
    return float(np.sqrt(residuals @ residuals / (len(years) - 3)))


def by_sex(row: dict[str, Any], female_share: float) -> np.ndarray:
    return np.array([row["males"], row["females"]]) + row["unsexed"] * np.array([1 - female_share, female_share])


def _coverage(labels: list[str], stock: SpatialStock) -> np.ndarray:
    covered = np.zeros((len(labels), len(stock.areas)), bool)
    for i, label in enumerate(labels):
        covered[i, area_indices(label, stock)] = True
    return covered


def _marks(marks: Rows, recaptures: Rows, stock: SpatialStock, catches: np.ndarray) -> Marks:
    last_catch = stock.first_year + max(np.flatnonzero(catches.any(axis=(1, 2))), default=0)
    last = min(stock.last_recapture_year or last_catch, last_catch)
    # An alternative catch table can end before the last recapture, which is then kept so that it can be warned of.
    last = max([last, *(row["year"] for row in recaptures if by_sex(row, 0.5).any())])
    marks = [row for row in marks if row["year"] <= last and row["marked"]]
    first = min((row["year"] for row in marks), default=last + 1)
    origins = sorted({stock.areas.index(row["area"]) for row in marks})
    placed, same_season = np.zeros((2, last - first + 1, len(origins)))
    recaptured = np.zeros((*placed.shape, 2, len(stock.areas)))
    for row in marks:
        at = row["year"] - first, origins.index(stock.areas.index(row["area"]))
        placed[at], same_season[at] = row["marked"], row["same_season"]
    for row in recaptures:
        if (counts := by_sex(row, stock.unsexed_female_share)).any():
            origin = origins.index(stock.areas.index(row["marked_in"]))
            recaptured[row["year"] - first, origin, :, stock.areas.index(row["area"])] = counts
    return Marks(int(first - stock.first_year), np.array(origins, np.int64), placed, same_season, recaptured)


def _repeats_among(correlated: list[str], cpue: Rows, table: InputTable) -> list[str]:
    """The covariance table says how one point of a series varies with one of another, and nothing of a second."""
    points = Counter((row["series"], row["year"]) for row in cpue if row["series"] in correlated)
    repeated = {name: year for (name, year), count in reversed(points.items()) if count > 1}
    return [
        f"CPUE series '{name}' has several points in {year}, but {table.path} correlates it with other series, which"
        f" takes one point a year. Combine the points, or set stock.cpue.{name}.sigma to make it independent."
        for name, year in repeated.items()
    ]


def _covariance(cpue: Rows, settings: dict[str, Series], table: InputTable | None) -> np.ndarray:
    """A series' own σ comes first; then the covariance table; then detrending."""
    names = list(settings)
    listed = [name_key(row["series"]) for row in table.rows] if table else []
    shared = [i for i, name in enumerate(names) if settings[name].sigma is None and name_key(name) in listed]
    covariance, problems = np.zeros((len(names), len(names))), []
    if table and shared:
        at = [listed.index(name_key(names[i])) for i in shared]
        covariance[np.ix_(shared, shared)] = table.matrix("series")[np.ix_(at, at)]
        if len({settings[names[i]].source for i in shared}) > 1 and any(
            covariance[i, j] and settings[names[i]].source != settings[names[j]].source for i in shared for j in shared
        ):
            problems.append(f"stock.cpue: series that {table.path} correlates must have the same source.")
        correlated = [names[i] for i in shared if np.count_nonzero(covariance[i]) > 1]
        problems += _repeats_among(correlated, cpue, table)
    for i, name in enumerate(names):
        if settings[name].source in ("marks", "surveys"):
            problems.append(f"stock.cpue.{name}.source: '{settings[name].source}' is another kind of data.")
        if i in shared:
            continue
        sigma = 1.0 if settings[name].sigma == "cv" else settings[name].sigma
        if not isinstance(sigma, float):
            years, values = np.array([(row["year"], row["cpue"]) for row in cpue if row["series"] == name]).T
            sigma = detrended_sigma(years, values) if len(set(years)) > 3 else 0.0
        if sigma < 1e-6:
            problems.append(
                f"CPUE series '{name}' is too short or too smooth to detrend. Set stock.cpue.{name}.sigma, to a"
                " number or to cv."
            )
        covariance[i, i] = sigma**2
    if problems:
        raise InputError(*problems)
    return covariance


def _catch_ranges(rows: Rows, stock: SpatialStock) -> tuple[tuple[str, ...], np.ndarray]:
    """The names of the series, and their catches [series, LOW | RANGE, year, sex, area]."""
    rows = [row for row in rows if row["year"] >= stock.first_year]  # initial_depletion stands for the rest
    names = tuple(sorted({row.get("series", "all") for row in rows})) or ("all",)
    ranges = np.zeros((len(names), 2, stock.last_year - stock.first_year + 1, 2, len(stock.areas)))
    for row in rows:
        low, share = by_sex(row, stock.unsexed_female_share), stock.unsexed_female_share
        split = low / low.sum() if low.any() else np.array([1 - share, share])
        at = ranges[
            names.index(row.get("series", "all")), :, row["year"] - stock.first_year, :, stock.areas.index(row["area"])
        ]
        at[LOW], at[RANGE] = low, max(row.get("high", 0) - low.sum(), 0) * split
    return names, ranges


def gather(stock: SpatialStock, tables: dict[str, InputTable], case: Case) -> Observations:
    def rows(kind: str) -> Rows:
        table = tables.get(f"{case.alternative}.{kind}") or tables.get(kind)
        return table.rows if table else []

    def years(found: Rows) -> np.ndarray:
        return np.array([row["year"] - stock.first_year for row in found], np.int64)

    names, ranges = _catch_ranges(rows("catches"), stock)
    catches, is_uncertain = (
        ranges[:, LOW].sum(axis=0),
        any(name_key(name).startswith("catch_") for name in stock.parameters),
    )

    replaced = {name_key(row["series"]) for row in rows("cpue")}
    others = [row for row in tables["cpue"].rows if name_key(row["series"]) not in replaced] if "cpue" in tables else []
    cpue = sorted(rows("cpue") + others, key=lambda row: (name_key(row["series"]), row["year"]))
    series = {row["series"]: row["area"] for row in cpue}
    settings = {name: stock.cpue.get(name, Series()) for name in series}
    if f"{case.alternative}.cpue" in tables:
        sigmas = stock.alternatives[str(case.alternative)].cpue_sigma
        for name in {row["series"] for row in rows("cpue")}:
            settings[name] = Series(
                source=settings[name].source,
                sigma=sigmas.get(name, "cv" if settings[name].sigma == "cv" else "detrend"),
            )

    use_marks = case.use_marks and {"marks", "recaptures"} <= tables.keys()
    surveys = rows("surveys")
    return Observations(
        catches=catches,
        marks=_marks(rows("marks") * use_marks, rows("recaptures") * use_marks, stock, catches),
        survey_year=years(surveys),
        survey_areas=_coverage([row["area"] for row in surveys], stock),
        survey_estimate=np.array([row["estimate"] * row["scale"] for row in surveys]),
        survey_cv=np.array([row["cv"] for row in surveys]),
        series=tuple(series),
        series_source=tuple(one.source for one in settings.values()),
        series_areas=_coverage(list(series.values()), stock),
        covariance=_covariance(cpue, settings, tables.get("cpue_covariance")),
        cpue_series=np.array([list(series).index(row["series"]) for row in cpue], np.int64),
        cpue_year=years(cpue),
        cpue_value=np.array([row["cpue"] for row in cpue]),
        cpue_scale=np.sqrt(
            np.array(
                [stock.log_variance(row["cv"]) if settings[row["series"]].sigma == "cv" else 1.0 for row in cpue], float
            )
        ),
        catch_series=names if is_uncertain else (),
        catch_ranges=ranges if is_uncertain else ranges[:0],
    )
