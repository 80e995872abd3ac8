"""The fin whale paper's appendix, age by age and with nothing merged. It shares no code with egi."""

from types import SimpleNamespace

import numpy as np


def movement(K, eastward):
    """[from, to] for one sex."""
    matrix = np.zeros((len(K), len(K)))
    for k, rate in enumerate(eastward):
        matrix[k, k + 1], matrix[k + 1, k] = rate, rate * K[k] / K[k + 1]
    return matrix + np.diag(1 - matrix.sum(axis=1))


def population(model, K, r, eastward, M, catches, first_future=np.inf, effort=None):
    """Numbers [year, sex, area, age], shares caught [year, sex, area], catches taken, and the room left.

    Given `effort[year, area]`, the share to catch, it writes the catches that result.
    """
    biology = model.stock.biology
    recruitment, n, s = (biology.male_recruitment, biology.female_recruitment), biology.plus_group, np.exp(-M)
    alpha = 2 * (1 - s) / s**biology.maturity
    moves = [movement(K, eastward[sex]) for sex in range(2)]
    N = np.zeros((len(catches) + 1, 2, len(K), n + 1))
    N[0] = np.outer(K * (1 - s) / (s ** recruitment[0] + s ** recruitment[1]), s ** np.arange(n + 1))
    N[0, :, :, n] /= 1 - s
    F, taken = np.zeros(catches.shape), np.zeros(len(catches))
    room = [move.diagonal() for move in moves] + [model.stock.largest_westward - move.diagonal(-1) for move in moves]
    for t in range(len(catches)):
        X = sum(N[t, sex, :, recruitment[sex] :].sum(axis=1) for sex in range(2))
        density = X.sum() / K.sum() if model.case.density == "total" else X / K
        rate = np.maximum(alpha + r * (1 - np.maximum(density, 0) ** biology.density_exponent), 0)
        births = 0.5 * N[t, 1, :, biology.maturity :].sum(axis=1) * rate
        for sex, a_r in enumerate(recruitment):
            whales = N[t, sex].copy()
            whales[:, a_r:] = moves[sex].T @ whales[:, a_r:]
            present = np.maximum(whales[:, a_r:].sum(axis=1), 1e-9)
            if effort is not None:
                catches[t, sex] = np.round(effort[t] * present, 2)
            F[t, sex] = np.minimum(catches[t, sex] / present, 0.99 if t >= first_future else 1 - 1e-9)
            if t < first_future:
                room.append((present - catches[t, sex])[catches[t, sex] > 0])
            taken[t] += F[t, sex] @ present
            whales[:, a_r:] *= 1 - F[t, sex][:, None]
            N[t + 1, sex, :, 1:] = whales[:, :-1] * s
            N[t + 1, sex, :, n] += whales[:, n] * s
            N[t + 1, sex, :, 0] = births
            if not model.variant.recruitment_delay:
                N[t + 1, sex, :, : a_r + 1] = np.outer(births, s ** np.arange(a_r + 1))
    return N[:-1], F, taken, np.concatenate(room).min()


def marks_nll(marks, moves, recruits, F, M, tau, xi):
    nll = 0.0
    for origin, v in enumerate(marks.origins):
        P = np.zeros(F.shape[1:])
        for i in range(len(marks.placed)):
            t = marks.first_year + i
            expected, found = np.maximum(xi * P * F[t], 0), marks.recaptured[i, origin]
            nll += expected.sum() - (found[found > 0] * np.log(np.maximum(expected[found > 0], 1e-300))).sum()
            P[:, v] += (
                (marks.placed[i, origin] - marks.same_season[i, origin] / xi)
                * recruits[t, :, v]
                / recruits[t, :, v].sum()
            )
            P = np.array([moves[sex].T @ P[sex] for sex in range(2)]) * (1 - F[t]) * np.exp(-M - tau)
    return nll


def cpue_nll(data, recruited):
    nll = dict.fromkeys(sorted(set(data.series_source)), 0.0)
    eta = np.log(data.cpue_value) - np.log(
        (recruited[data.cpue_year] * data.series_areas[data.cpue_series]).sum(axis=1)
    )
    for series in np.unique(data.cpue_series):
        eta[data.cpue_series == series] -= eta[data.cpue_series == series].mean()
    for source in nll:
        of_source = np.array(data.series_source)[data.cpue_series] == source
        for year in np.unique(data.cpue_year[of_source]):
            at = of_source & (data.cpue_year == year)
            V = data.covariance[np.ix_(data.cpue_series[at], data.cpue_series[at])]
            nll[source] += 0.5 * eta[at] @ np.linalg.solve(V, eta[at])
    return list(nll.values())


def run(model, values, future=None):
    """`values` has an entry for each of `model.names`."""
    named, areas, data, biology = (
        dict(zip(model.names, values, strict=True)),
        model.stock.areas,
        model.data,
        model.stock.biology,
    )
    K, M = np.array([named[f"K_{area}"] for area in areas]), named["natural_mortality"]
    eastward = [
        [named.get(f"eastward_{k}_{sex}", named.get(f"eastward_{k}")) for k in range(1, len(areas))]
        for sex in ("male", "female")
    ]
    catches, first_future = data.catches, np.inf
    if future is not None:
        first_future = len(catches) - (not catches[-1].any())
        catches = np.concatenate([catches[:first_future], future, 0 * future[:1]])
    N, F, taken, room = population(model, K, named["r"], eastward, M, catches, first_future)
    recruits = np.stack(
        [N[:, 0, :, biology.male_recruitment :].sum(axis=2), N[:, 1, :, biology.female_recruitment :].sum(axis=2)], 1
    )
    one_plus = N[..., 1:].sum(axis=(1, 3))
    residuals = (
        np.log(data.survey_estimate / (one_plus[data.survey_year] * data.survey_areas).sum(axis=1)) / data.survey_cv
    )
    moves = [movement(K, rates) for rates in eastward]
    nll = [
        marks_nll(data.marks, moves, recruits, F, M, named["mark_loss"], named["mark_detection"]),
        *cpue_nll(data, recruits.sum(axis=1)),
        (1 if model.variant.surveys_count_double else 0.5) * residuals @ residuals,
    ]
    abundance = np.stack([one_plus, recruits.sum(axis=1), N[:, 1, :, biology.maturity :].sum(axis=2)], axis=-1)
    return SimpleNamespace(nll=np.array(nll), abundance=abundance, taken=taken, room=room)
