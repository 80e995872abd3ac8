"""Future catches by year, sex and area."""

import numpy as np

from egi.analyses.study import Study
from egi.errors import InputError
from egi.spatial.observations import by_sex
from egi.spatial.tables import area_indices

_RECENT_YEARS = 10
_ENVELOPE_RISE, _ENVELOPE_YEARS = 3.0, 100


def _area_shares(study: Study, recent: np.ndarray) -> np.ndarray:
    stock = study.model.stock
    given = study.settings.analysis.areas or stock.future_catch.areas
    shares = np.zeros(len(stock.areas)) if given else recent.sum(axis=0)
    key = "analysis.areas" if study.settings.analysis.areas else "stock.future_catch.areas"
    for name, share in (given or {}).items():
        try:
            covered = area_indices(name, stock)
        except ValueError as error:
            raise InputError(f"{key}: {error}") from None
        shares[covered] += share / len(covered)
    if not shares.any():
        raise InputError(f"{key}: at least one area needs a share above 0.")
    return shares / shares.sum()


def scenarios(study: Study) -> dict[float, np.ndarray]:
    """Each scenario's catches [year, sex, area], under its label."""
    model, analysis = study.model, study.settings.analysis
    stock, fished = model.stock, model.data.catches[model.data.catches.any(axis=(1, 2))]
    recent = fished[-_RECENT_YEARS:].mean(axis=0) if len(fished) else np.ones((2, len(stock.areas)))
    female_share = next(
        s
        for s in (analysis.female_share, stock.future_catch.female_share, recent[1].sum() / recent.sum())
        if s is not None
    )
    if analysis.schedule:
        if analysis.catches or analysis.areas or analysis.shape != "constant":
            raise InputError(
                "analysis.schedule takes the place of analysis.catches, analysis.areas and analysis.shape."
            )
        future = np.zeros((analysis.horizon, 2, len(stock.areas)))
        for row in study.tables["schedule.catches"].rows:
            future[row["year"] - model.first_future_year, :, stock.areas.index(row["area"])] = by_sex(row, female_share)
        return {float(future.sum() / analysis.horizon): future}
    growth = np.ones(analysis.horizon)
    if analysis.shape == "need_envelope":
        growth = np.interp(np.arange(analysis.horizon), [0, _ENVELOPE_YEARS], [1, _ENVELOPE_RISE])
    pattern = growth[:, None, None] * np.outer([1 - female_share, female_share], _area_shares(study, recent))
    usual = float(f"{recent.sum():.2g}") if len(fished) else 0.0
    return {
        float(level): level * pattern
        for level in analysis.catches or stock.future_catch.levels or [0, usual, 2 * usual]
    }
