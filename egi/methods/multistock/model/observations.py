"""The surveys, tags and ages as arrays: where and when they were observed, and what was seen."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from egi.methods.multistock.model.dynamics import FEMALE, MALE
from egi.methods.multistock.model.model import MultistockModel
from egi.tables.table import InputTable, Record

NOT_FOLLOWED = -1


class Sampling(NamedTuple):
    """Where the model's predictions are needed. Years are counted from the first. Pseudo-data share it."""

    surveys: np.ndarray  # [survey, 2]: year and area
    releases: np.ndarray  # [release, 3]: year, area, and its place among the followed, or NOT_FOLLOWED
    release_sexes: np.ndarray  # [release, sex]: the share of each sex in that year's catch there
    followed: np.ndarray  # [followed, 2]: for each release with recoveries, its year and that of its last recovery
    recoveries: np.ndarray  # [recovery, 3]: year, area, and the release's place among the followed
    age_samples: np.ndarray  # [age sample, 3]: year, area and sex


class Sightings(NamedTuple):
    """What was observed, or pseudo-data in its place."""

    estimate: np.ndarray  # [survey]
    cv: np.ndarray  # [survey]
    tagged: np.ndarray  # [release]
    same_season: np.ndarray  # [release]
    recovered: np.ndarray  # [recovery]
    age_shares: np.ndarray  # [age sample, age from 1], which sum to 1 over the ages


class OceanData(NamedTuple):
    sampling: Sampling
    seen: Sightings
    release_of_recovery: np.ndarray  # [recovery]
    aged: np.ndarray  # [age sample], whales
    age_cells: int  # n, in the variance of the ages' residuals


def _whole_numbers(rows: list[tuple[int, ...]], columns: int) -> np.ndarray:
    return np.array(rows, np.int64).reshape(-1, columns)


def _column(rows: list[Record], name: str) -> np.ndarray:
    return np.array([row[name] for row in rows], float)


def _sex_shares(catch: np.ndarray) -> np.ndarray:
    """Of a catch by [sex]; even if there was none."""
    return catch / catch.sum() if catch.sum() > 0 else np.full(2, 0.5)


def ocean_data(model: MultistockModel, tables: Mapping[str, InputTable]) -> OceanData:
    """A kind of data that the stock lacks has arrays with no rows."""

    def rows(name: str) -> list[Record]:
        return tables[name].rows if name in tables else []

    def place(row: Record) -> tuple[int, int]:
        return row["year"] - model.stock.first_year, model.areas.index(row["area"])

    surveys = rows("surveys")
    releases = rows("tag_releases")
    recoveries = [row for row in rows("tag_recoveries") if row["recovered"] > 0]
    release_names = [row["release"] for row in releases]
    last_recovery: dict[str, int] = {}
    for row in recoveries:
        last_recovery[row["release"]] = max(place(row)[0], last_recovery.get(row["release"], 0))
    followed = {name: number for number, name in enumerate(last_recovery)}
    released_in = {row["release"]: place(row) for row in releases}

    last_age = model.stock.biology.last_age
    by_age: dict[tuple[int, ...], np.ndarray] = {}
    for row in rows("catch_at_age"):
        for sex, column in ((MALE, "males"), (FEMALE, "females")):
            if row[column] > 0:
                whales = by_age.setdefault((*place(row), sex), np.zeros(last_age))
                whales[min(int(row["age"]), last_age) - 1] += row[column]
    aged = np.array(list(by_age.values())).reshape(-1, last_age)
    age_cells = int((aged > 0).sum())
    if model.stock.conditioning.count_empty_age_cells:
        age_cells = 2 * last_age * len({sample[:2] for sample in by_age})

    sampling = Sampling(
        surveys=_whole_numbers([place(row) for row in surveys], 2),
        releases=_whole_numbers([(*released_in[name], followed.get(name, NOT_FOLLOWED)) for name in release_names], 3),
        release_sexes=np.array([_sex_shares(model.catches[t, :, k]) for t, k in released_in.values()]).reshape(-1, 2),
        followed=_whole_numbers([(released_in[name][0], last) for name, last in last_recovery.items()], 2),
        recoveries=_whole_numbers([(*place(row), followed[row["release"]]) for row in recoveries], 3),
        age_samples=_whole_numbers(list(by_age), 3),
    )
    seen = Sightings(
        estimate=_column(surveys, model.stock.conditioning.estimates),
        cv=_column(surveys, "cv_fit"),
        tagged=_column(releases, "tagged"),
        same_season=_column(releases, "same_season"),
        recovered=_column(recoveries, "recovered"),
        age_shares=aged / aged.sum(axis=1, keepdims=True),
    )
    release_of_recovery = np.array([release_names.index(row["release"]) for row in recoveries], int)
    return OceanData(sampling, seen, release_of_recovery, aged.sum(axis=1), age_cells)
