"""The fin whale paper's appendix, age by age and with nothing merged, and the logistic model.

It shares no code with egi.
"""

from types import SimpleNamespace

import numpy as np
from scipy.optimize import brentq


def movement(K, eastward):
    """[from, to] for one sex."""
    matrix = np.zeros((len(K), len(K)))
    for k, rate in enumerate(eastward):
        matrix[k, k + 1], matrix[k + 1, k] = rate, rate * K[k] / K[k + 1]
    return matrix + np.diag(1 - matrix.sum(axis=1))


def population(
    model,
    K,
    r,
    eastward,
    M,
    catches,
    first_future=np.inf,
    effort=None,
    start=1.0,
    events=None,
    exponent=None,
    errors=(),
):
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
    N[0] *= start
    F, taken = np.zeros(catches.shape), np.zeros(len(catches))
    room = [move.diagonal() for move in moves] + [model.stock.largest_westward - move.diagonal(-1) for move in moves]
    for t in range(len(catches)):
        X = sum(N[t, sex, :, recruitment[sex] :].sum(axis=1) for sex in range(2))
        density = X.sum() / K.sum() if model.case.density == "total" else X / K
        rate = np.maximum(alpha + r * (1 - np.maximum(density, 0) ** (exponent or biology.density_exponent)), 0)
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
            whales *= 1 - (events or {}).get(t, 0)
            N[t + 1, sex, :, 1:] = whales[:, :-1] * s
            N[t + 1, sex, :, n] += whales[:, n] * s
            N[t + 1, sex, :, 0] = births
            if not model.variant.recruitment_delay:
                N[t + 1, sex, :, : a_r + 1] = np.outer(births, s ** np.arange(a_r + 1))
                N[t + 1, sex, :, 1 : a_r + 1] *= 1 - (events or {}).get(t, 0)
        N[t + 1] *= np.exp(errors[t]) if t < len(errors) else 1
    return N[:-1], F, taken, np.concatenate(room).min()


def marks_nll(marks, moves, recruits, F, M, tau, xi, events):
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
            P = (
                np.array([moves[sex].T @ P[sex] for sex in range(2)])
                * (1 - F[t])
                * np.exp(-M - tau)
                * (1 - events.get(t, 0))
            )
    return nll


def cpue_nll(data, recruited):
    nll = dict.fromkeys(sorted(set(data.series_source)), 0.0)
    eta = np.log(data.value) - np.log((recruited[data.year] * data.series_areas[data.series_of]).sum(axis=1))
    for series in np.unique(data.series_of):
        mine = data.series_of == series
        eta[mine] -= np.average(eta[mine], weights=data.scale[mine] ** -2)
    for source in nll:
        of_source = np.array(data.series_source)[data.series_of] == source
        for year in np.unique(data.year[of_source]):
            at = of_source & (data.year == year)
            V = data.covariance[np.ix_(data.series_of[at], data.series_of[at])] * np.outer(*[data.scale[at]] * 2)
            nll[source] += 0.5 * eta[at] @ np.linalg.solve(V, eta[at])
    return list(nll.values())


def logistic(model, K, growth, eastward, catches, first_future, start, events, exponent):
    """Whales [year, area], shares caught, catches taken, and the room left."""
    N, F, move = [start * K], np.zeros(catches.shape), movement(K, eastward)
    room, taken = [move.diagonal(), model.stock.largest_westward - move.diagonal(-1)], []
    for t, catch in enumerate(catches.sum(axis=1)):
        density = N[t].sum() / K.sum() if model.case.density == "total" else N[t] / K
        present = move.T @ N[t] + growth * N[t] * (1 - np.maximum(density, 0) ** exponent)
        if t < first_future:
            room.append((present - catch)[catch > 0])
        else:
            catch = np.minimum(catch, 0.99 * present)
        F[t] = catch / present
        taken.append(catch.sum())
        N.append((present - catch) * (1 - events.get(t, 0)))
    return np.array(N[:-1]), F, np.array(taken), np.concatenate(room).min()


def growth_when_rare(model, r, M):
    """By following a population far too small to feel crowded."""
    N = population(model, np.ones(1), r, [[], []], M, np.zeros((400, 2, 1)), start=1e-290)[0]
    return N[-1].sum() / N[-2].sum() - 1


def catches_killed(model, named):
    data = model.data
    if not data.catch_series:
        return data.catches
    position = named.get("catch_position", 0)
    multipliers = [
        named.get(f"catch_multiplier_{name}", named.get("catch_multiplier", 1)) for name in data.catch_series
    ]
    return sum(
        times * (low + position * span) for times, (low, span) in zip(multipliers, data.catch_ranges, strict=True)
    )


def surveys_nll(model, one_plus, added_cv):
    data, variance = model.data, (lambda cv: np.log(1 + cv**2)) if model.stock.log_sd == "exact" else np.square
    residuals = np.log(data.surveys.estimate / (one_plus[data.surveys.year] * data.surveys.areas).sum(axis=1))
    own = variance(data.surveys.cv)
    terms = residuals**2 / (own + variance(added_cv)) + np.log((own + variance(added_cv)) / own)
    return (1 if model.variant.surveys_count_double else 0.5) * terms.sum()


def calves_nll(model, N, share):
    calves, nll = model.data.kinds[-1], 0.0
    for year, areas, estimate, cv in zip(calves.year, calves.areas, calves.estimate, calves.cv, strict=True):
        born = N[year, :, areas, 0].sum()
        variance = np.log(1 + cv**2) if model.stock.log_sd == "exact" else cv**2
        nll += 0.5 * (np.log(estimate) - np.log(max(share * born, 1e-300))) ** 2 / variance
    return nll


def run(model, values, future=None, K=None, errors=()):
    """`values` has an entry for each of `model.names`. Where they give abundance in place of K, give `K` too."""
    named, stock, data = dict(zip(model.names, values, strict=True)), model.stock, model.data
    areas, biology, M = stock.areas, stock.biology, named.get("natural_mortality", 0)
    K = np.array([named[f"K_{area}"] for area in areas]) if K is None else K
    eastward = [
        [named.get(f"eastward_{k}_{sex}", named.get(f"eastward_{k}")) for k in range(1, len(areas))]
        for sex in ("male", "female")
    ]
    catches, first_future = catches_killed(model, named), np.inf
    if future is not None:
        first_future = len(catches) - (not catches[-1].any())
        catches = np.concatenate([catches[:first_future], future, 0 * future[:1]])
    start, exponent = named.get("initial_depletion", 1), named.get("density_exponent", biology.density_exponent)
    events = {
        year - stock.first_year: named[event.name] for event in stock.mortality_events or () for year in event.years
    }
    # A process error acts on adults and marks as an event does, and on that year's calves too.
    with_errors = events | {t: 1 - (1 - events.get(t, 0)) * np.exp(error) for t, error in enumerate(errors)}
    if biology.dynamics == "logistic":
        one_plus, F, taken, room = logistic(
            model, K, named["growth_rate"], eastward[0], catches, first_future, start, with_errors, exponent
        )
        recruits, abundance = np.stack([one_plus / 2] * 2, axis=1), one_plus[..., None]
    else:
        r = (
            named["r"]
            if "r" in named
            else brentq(lambda r: growth_when_rare(model, r, M) - named["growth_rate"], 0, 3, xtol=1e-13)
        )
        N, F, taken, room = population(
            model, K, r, eastward, M, catches, first_future, None, start, events, exponent, errors
        )
        recruits = np.stack(
            [N[:, 0, :, biology.male_recruitment :].sum(axis=2), N[:, 1, :, biology.female_recruitment :].sum(axis=2)],
            1,
        )
        one_plus = N[..., 1:].sum(axis=(1, 3))
        abundance = np.stack([one_plus, recruits.sum(axis=1), N[:, 1, :, biology.maturity :].sum(axis=2)], axis=-1)
    past = one_plus[: int(min(first_future, len(one_plus)))].sum(axis=1)
    room = min(room, past.min() - stock.smallest_abundance) if stock.smallest_abundance else room
    moves, tau, xi = (
        [movement(K, rates) for rates in eastward],
        named.get("mark_loss", 0),
        named.get("mark_detection", 1),
    )
    nll = [
        marks_nll(data.marks, moves, recruits, F, M, tau, xi, with_errors),
        *cpue_nll(data.indices, recruits.sum(axis=1)),
        surveys_nll(model, one_plus, named.get("added_cv", 0)),
    ]
    if "calf_share" in named:
        nll.append(calves_nll(model, N, named["calf_share"]))
    return SimpleNamespace(nll=np.array(nll), abundance=abundance, taken=taken, room=room)
