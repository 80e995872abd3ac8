"""Several stocks on shared grounds, literally: one parameter set, every release on its own, and every cell summed."""

import math

import numpy as np


class Twin:
    """`rows` holds each table's rows, by its key under `files`. `p` holds the parameters by name."""

    def __init__(self, stock, rows, p, A, z):
        self.stock, self.rows, self.p, self.A, self.z = stock, rows, p, A, z
        hypothesis = stock.hypothesis or ""
        self.stocks = [name for name in stock.stocks if name not in stock.absent_stocks.get(hypothesis, [])]
        self.areas = stock.areas
        self.x = x = stock.biology.last_age
        self.s = s = math.exp(-stock.biology.natural_mortality)
        self.K = np.array([p[f"K_{name}"] for name in self.stocks])

        self.V = np.zeros((len(self.stocks), len(self.areas)))
        for row in rows["mixing"]:
            if row["hypothesis"] == hypothesis:
                name = row["factor"]
                factor = 1 - p[name[2:]] if name.startswith("1-") else p[name] if name else 1
                self.V[self.stocks.index(row["stock"]), self.areas.index(row["area"])] = row["constant"] * factor
        self.V /= self.V.sum(axis=1, keepdims=True)

        self.D = np.zeros((len(self.stocks),) * 2)
        for name, pair in stock.dispersal.items():
            if set(pair) <= set(self.stocks):
                i, j = map(self.stocks.index, pair)
                self.D[i, j] = min(0.99, p[name] * (self.K[i] + self.K[j]) / (2 * self.K[i]))
                self.D[j, i] = min(0.99, self.D[i, j] * self.K[i] / self.K[j])

        self.v = np.array([1 / (1 + np.exp(-(np.arange(x + 1) - p[f"a50_{g}"]) / p[f"width_{g}"])) for g in "mf"])
        self.v[:, 0] = 0
        self.v[:, x - 1 :] = 1
        self.psi = np.array([stock.tag_reporting.get(area, 1.0) for area in self.areas], object)
        self.psi = np.array([p.get(rate, 1.0) if isinstance(rate, str) else rate for rate in self.psi])

        per_calf = s ** np.arange(x + 1.0)
        per_calf[x] /= 1 - s
        self.f0 = 1 / per_calf[stock.biology.age_at_maturity :].sum()
        self.N = np.array([[self.f0 * K * per_calf for K in self.K]] * 2)  # [g, j, a]

    def mature(self):
        return self.N[1, :, self.stock.biology.age_at_maturity :].sum(axis=1)

    def P(self):
        return np.einsum("jk,gja->k", self.V, self.N[:, :, 1:])

    def F(self, C):
        available = np.einsum("jk,ga,gja->gk", self.V, self.v, self.N)
        return np.minimum(1, np.divide(C, available, out=np.zeros_like(C), where=available > 0))

    def aged(self, numbers):
        older = np.zeros_like(numbers)
        older[:, :, 1:] = numbers[:, :, :-1]
        older[:, :, -1] += numbers[:, :, -1]
        return older

    def survivors(self, numbers, F):
        return self.aged(self.s * (1 - np.einsum("ga,jk,gk->gja", self.v, self.V, F)) * numbers)

    def dispersed(self, numbers):
        return numbers * (1 - self.D.sum(axis=1))[None, :, None] + np.einsum("ij,gia->gja", self.D, numbers)

    def advance(self, C):
        self.N = self.dispersed(self.survivors(self.N, self.F(C)))
        m = self.mature()
        self.N[:, :, 0] = np.maximum(0, self.f0 * m * (1 + self.A * (1 - (m / self.K) ** self.z)))

    def catch(self, year):
        C = np.zeros((2, len(self.areas)))
        for row in self.of("catches", year):
            unknown = row[self.stock.true_catches] - row["known_males"] - row["known_females"]
            C[:, self.areas.index(row["area"])] = row["known_males"] + unknown / 2, row["known_females"] + unknown / 2
        return C

    def of(self, table, year):
        return [row for row in self.rows.get(table, []) if row["year"] == year]

    def expected_recoveries(self, T, F):
        return self.psi * np.einsum("jk,ga,gk,gja->k", self.V, self.v, F, T)

    def age_shares(self, g, k):
        caught = np.einsum("j,a,ja->a", self.V[:, k], self.v[g], self.N[g])[1:]
        return caught / caught.sum()

    def new_tags(self, row, C):
        k = self.areas.index(row["area"])
        sexes = C[:, k] / C[:, k].sum() if C[:, k].sum() else np.array([0.5, 0.5])
        present = self.V[None, :, k, None] * self.N
        present[:, :, 0] = 0
        released = max(0, row["tagged"] - row["same_season"] / self.psi[k])
        spread = present / present.sum(axis=(1, 2), keepdims=True)
        return self.aged(math.sqrt(self.s) * released * sexes[:, None, None] * spread)

    def run(self):
        """The mature females and P of each year, and the three terms."""
        rules = self.stock.conditioning
        lam = rules.tag_lambda
        females, abundance, tags = [], [], {}
        surveys = tag_term = Q = 0.0
        shares, samples = [], 0
        for year in range(self.stock.first_year, self.stock.last_year + 1):
            females.append(self.mature())
            abundance.append(self.P())
            C = self.catch(year)
            F = self.F(C)
            for row in self.of("surveys", year):
                P = self.P()[self.areas.index(row["area"])]
                surveys += (math.log(rules.g0 * P / row[rules.estimates]) / row["cv_fit"]) ** 2

            seen = {(row["release"], row["area"]): row["recovered"] for row in self.of("tag_recoveries", year)}
            for release, T in tags.items():
                for area, U in zip(self.areas, self.expected_recoveries(T, F), strict=True):
                    R, alpha = seen.get((release, area), 0), max(lam * U, 1e-10)
                    log_p = math.lgamma(R + alpha) - math.lgamma(R + 1) - math.lgamma(alpha)
                    tag_term -= 2 * (log_p + alpha * math.log(lam / (1 + lam)) - R * math.log(1 + lam))
                tags[release] = self.dispersed(self.survivors(T, F))
            for row in self.of("tag_releases", year):
                tags[row["release"]] = self.dispersed(self.new_tags(row, C))

            for k, area in enumerate(self.areas):
                aged = np.zeros((2, self.x))
                for row in self.of("catch_at_age", year):
                    if row["area"] == area:
                        aged[:, min(int(row["age"]), self.x) - 1] += row["males"], row["females"]
                samples += aged.any()
                for g, a in zip(*np.nonzero(aged), strict=True):
                    o = aged[g, a] / aged[g].sum()
                    Q += o * math.log(o / max(self.age_shares(g, k)[a], 1e-10)) ** 2
                    shares.append(o)
            self.advance(C)

        ages = 0.0
        if shares:
            variance = Q / (2 * self.x * samples if rules.count_empty_age_cells else len(shares))
            ages = sum(0.5 * math.log(variance / o) for o in shares) + Q / (2 * variance)
        return np.array(females), np.array(abundance), np.array([surveys, tag_term, ages])
