"""A rival to `star_model`: one process G of six harmonics, shared with the indicators.

Each series is a G + b G' (Rajpaul et al. 2015), with a red noise and a jitter of its own, through
spleaf (Delisle et al. 2022). The linear terms, the priors and the likelihood ratio follow
`star_model`. A fixed level stands in for the replicates.
"""

import numpy as np
from scipy.optimize import approx_fprime, minimize
from spleaf import cov, term

LEVEL = 13.5
"""About where the replicates of `star_model` put the 1% level, on the stars that are scored."""
ORDERS = np.arange(1, 7)


class Shared:
    """The velocities and the indicators, each in units of its scatter about its linear terms."""

    def __init__(self, data, columns, rotation):
        series = [data.rv, *data.indicators.values()]
        own = [columns, *[columns[:3]] * len(data.indicators)]
        left = [y - np.linalg.lstsq(x.T, y)[0] @ x for x, y in zip(own, series, strict=True)]
        self.days, count = data.time - data.time.mean(), len(series)
        errors = [data.rv_err / left[0].std(), *[0 * data.rv_err] * (count - 1)]
        times, scaled = [self.days] * count, [y / y.std() for y in left]
        time, self.values, errors, self.index = cov.merge_series(times, scaled, errors)
        self.columns = np.vstack([self.spread(x, k) for k, x in enumerate(own)])

        ones, terms = np.ones(count), {"err": term.Error(errors)}
        for k in ORDERS:
            harmonic = term.USHOKernel(1, rotation, 3)
            terms[f"h{k}"] = term.MultiSeriesKernel(harmonic, self.index, 1 * ones, 1 * ones)
        for k, alone in enumerate(np.eye(count)):
            terms[f"red{k}"] = term.MultiSeriesKernel(
                term.ExponentialKernel(1, 1), self.index, alone
            )
            terms[f"jit{k}"] = term.InstrumentJitter(self.index[k], 1)
        self.covariance = cov.Cov(time, **terms)

        span = np.ptp(self.days)
        priors = [
            (np.log(rotation), 0.08),
            (np.log(3), 1),
            *((-np.log(2 * k), 1.2) for k in ORDERS),
        ]
        priors += [
            (0, 1),
            (0, 1),
            (np.log(0.25), 1.2),
            (np.log(span) / 2, np.log(span) / 4),
        ] * count
        priors += [(np.log(0.5), 1)] * count
        self.centre, self.width = np.array(priors).T
        self.names = list(self.parameters(0 * self.centre))

    def spread(self, columns, which):
        """Columns (P, N) of one series, among the points of all."""
        whole = np.zeros((len(columns), len(self.values)))
        whole[:, self.index[which]] = columns
        return whole

    def parameters(self, unit):
        """spleaf's, by name, from standard normals."""
        x, count = self.centre + self.width * unit, len(self.index)
        (period, lifetime), each, found = np.exp(x[:2]), x[8:-count].reshape(count, 4), {}
        for k, sigma in zip(ORDERS, np.exp(x[2:8]), strict=True):
            found |= {f"h{k}.sig": sigma, f"h{k}.P0": period / k}
            found[f"h{k}.Q"] = 0.5 + np.pi * k * lifetime
            for i, (a, b, *_) in enumerate(each):
                found |= {f"h{k}.alpha_{i}": a, f"h{k}.beta_{i}": b * period / (4 * np.pi)}
        for i, ((*_, sigma, timescale), jitter) in enumerate(zip(each, x[-count:], strict=True)):
            found |= {f"red{i}.a": np.exp(2 * sigma), f"red{i}.la": np.exp(-timescale)}
            found[f"jit{i}.sig"] = np.exp(jitter)
        return found

    def _listed(self, unit):
        return np.array(list(self.parameters(unit).values()))

    def residuals(self, unit, columns):
        self.covariance.set_param(self._listed(unit), self.names)
        white = [self.covariance.solveL(x) / self.covariance.sqD() for x in (self.values, *columns)]
        return self.values - np.linalg.lstsq(np.array(white[1:]).T, white[0])[0] @ columns

    def fit(self, start, columns):
        def loss(unit):
            value = -self.covariance.loglike(self.residuals(unit, columns))
            slopes = self.covariance.loglike_grad(self.names)[1] @ approx_fprime(unit, self._listed)
            return value + unit @ unit / 2, unit - slopes

        bounds, options = [(-6, 6)] * len(start), {"ftol": 1e-6}
        return minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)

    def waves(self, frequency):
        phase = 2 * np.pi * np.multiply.outer(frequency, self.days)
        return np.array([np.cos(phase), np.sin(phase)])

    def peaks(self, precision, grid, count):
        """The frequencies of the highest peaks, under a precision matrix of all points."""
        weighted = self.columns @ precision
        precision = precision - weighted.T @ np.linalg.solve(weighted @ self.columns.T, weighted)
        rows, waves = self.index[0], self.waves(grid)
        gram = np.einsum("ifn,jfn->fij", waves @ precision[np.ix_(rows, rows)], waves)
        sums = (waves @ (precision @ self.values)[rows]).T
        power = (sums * np.linalg.solve(gram, sums[..., None])[..., 0]).sum(axis=1)
        tops = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
        tops = tops[np.argsort(-power[tops])[:count]]
        before, at, after = power[tops - 1], power[tops], power[tops + 1]
        return grid[tops] + (grid[1] - grid[0]) * (before - after) / (2 * (before + after - 2 * at))


def search(data, columns, rotation, grid, most):
    """The periods that are accepted."""
    model, found = Shared(data, columns, rotation), []
    starts = np.zeros((3, len(model.centre)))
    starts[:, 0], starts[:, 8 : -len(model.index) : 4], starts[:, 9] = (-1, 0, 1), 0.7, 0.5
    while len(found) < most:
        null = min((model.fit(x, model.columns) for x in starts), key=lambda fit: fit.fun)
        model.residuals(null.x, model.columns)
        white = np.eye(len(model.values))
        tried = [*model.peaks(model.covariance.expandInv(), grid, 3), *model.peaks(white, grid, 2)]
        larger = {f: np.vstack([model.columns, model.spread(model.waves(f), 0)]) for f in tried}
        fits = {f: model.fit(null.x, columns) for f, columns in larger.items()}
        best = min(fits, key=lambda f: fits[f].fun)
        if min(null.fun, model.fit(fits[best].x, model.columns).fun) - fits[best].fun < LEVEL:
            break
        found.append(1 / best)
        model.columns, starts = larger[best], [fits[best].x]
    return found
