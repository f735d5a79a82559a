"""Random PyMC models from a small grammar, each with its moments written out beside it."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

import threesd_bayes as sd

SIZE = 14


class RandomModel:
    """A sum of terms under some noise. One seed gives one model, however its numbers are typed.

    If ``narrow``, they are Python integers, int8 and float32, as people write them; if not, they
    are float64. ``mean`` and ``covariance`` are those of the likelihood, in the model's unit.
    ``linear`` has the columns, the prior mean and the prior covariance of each linear variable.
    """

    def __init__(self, seed, narrow):
        self.rng, self.narrow, self.linear, self.parts = np.random.default_rng(seed), narrow, {}, []
        self.time = np.sort(self.rng.choice(120, SIZE, replace=False))
        self.which = self.rng.permutation(np.arange(SIZE) % 2)
        errors, rv = self.rng.integers(12, 20, SIZE), self.rng.normal(0, 20, SIZE)
        self.data = sd.RVData(self.time, rv, errors, np.array(["a", "b"])[self.which])
        self.unit = self.one_of(1, 1, 1, 0.25)
        self.zero = self.one_of(np.zeros(2), np.full(2, rv.mean()), np.array([7.0, -30.0]))
        self.seen = (rv - self.zero[self.which]) / self.unit
        coords = {"instrument": ["a", "b"]}
        with pm.Model(self.one_of("", "", "star"), coords) as self.model:
            self.errors = self.array(errors)
            terms = [self.rule(TERMS) for _ in range(self.rng.integers(1, 4))]
            self.mean = sum(terms, pt.zeros(SIZE))
            self.covariance = self.rule(LIKELIHOODS)

    def one_of(self, *options):
        return options[self.rng.integers(len(options))]

    def rule(self, rules):
        self.parts.append((chosen := self.one_of(*rules)).__name__)
        return chosen(self)

    def name(self):
        return f"x{len(self.model.named_vars)}"

    def number(self, low=12, high=127):
        """Its square overflows an int8."""
        value = self.rng.integers(low, high) + self.one_of(0, 0, 0.5)
        return np.float64(value) if not self.narrow else value.item()

    def array(self, whole_numbers):
        dtype = self.one_of("int8", "int16", "float32")
        values = np.asarray(whole_numbers, dtype if self.narrow else float)
        return self.one_of(pt.constant, lambda x: pm.Data(self.name(), x))(values)

    def scale(self):
        """A positive number or variable."""
        n = self.number(12, 40)
        return self.one_of(
            lambda: n,
            lambda: pm.HalfNormal(self.name(), n),
            lambda: pm.Uniform(self.name(), n, 127),
            lambda: pm.HalfStudentT(self.name(), nu=20, sigma=n),
            lambda: pm.Exponential(self.name(), scale=n),
            lambda: pm.Gamma(self.name(), mu=n, sigma=12),
            lambda: pm.TruncatedNormal(self.name(), n, 20, lower=1, upper=120),
            lambda: pm.Truncated(self.name(), pm.Laplace.dist(n, 20), 1, 120),
            lambda: pm.Truncated(self.name(), pm.Weibull.dist(12, n), upper=120),
            lambda: pt.exp(pm.Normal(self.name(), 3, 0.5)),
        )()

    def weights(self, columns):
        """Columns (N, 2) times two new weights."""
        m, s = self.number(-100, 100), self.scale()
        wide, variance, eye = pt.as_tensor(s).astype(float), np.eye(2), np.eye(2)
        name, pair = self.name(), self.one_of({"shape": 2}, {"dims": "instrument"})
        kind = self.one_of("normal", "normal", "laplace", "uniform", "student", "joint", "zero sum")
        if kind == "normal":
            w = pm.Normal(name, m, s, **pair)
        elif kind == "laplace":
            w, variance = pm.Laplace(name, m, s, **pair), 2 * eye
        elif kind == "uniform":
            w, m, variance = pm.Uniform(name, -s, s, **pair), 0, eye / 3
        elif kind == "student":
            w, variance = pm.StudentT(name, nu=22, mu=m, sigma=s, **pair), 1.1 * eye
        elif kind == "joint":
            w, variance = pm.MvNormal(name, [m, m], s**2 * (eye + 0.5)), eye + 0.5
        else:
            w, m, variance = pm.ZeroSumNormal(name, s, shape=2), 0, eye - 0.5
        self.parts.append(kind)
        self.linear[w] = columns, np.full(2, float(m)), wide**2 * variance
        return columns @ w


def offsets(m):
    return m.weights(pt.constant(np.eye(2)[m.which]))


def polynomial(m):
    time = m.array(m.time)
    return m.weights(pt.stack([time / 120, time**2 / 120**2], axis=1))


def harmonic(m):
    # Beside a float32, PyTensor 3 would round a bare Python number before we could see it.
    angle = np.array(2 * np.pi) * m.array(m.time) / m.scale()
    return m.weights(pt.stack([pt.cos(angle), pt.sin(angle)], axis=1))


def constant(m):
    return m.array(m.rng.integers(-100, 100, SIZE)) * m.number(2, 5) / 50


def decay(m):
    return m.number() * pt.exp(-m.array(m.time) / m.scale())


def branch(m):
    x, step = pm.Normal(m.name(), 0, m.number()), m.number()
    return m.one_of(pytensor.ifelse, pt.switch)(x > 0, pt.tanh(x) * step, pt.sin(x))


def recurrence(m):
    rho, drive = pm.Beta(m.name(), 20, 12), m.array(m.rng.integers(-20, 20, SIZE))
    step = lambda u, last, rho: rho * last + u  # noqa: E731
    return pytensor.scan(step, [drive], [pt.zeros(())], [rho], return_updates=False)


def soft_maximum(m):
    return pt.logaddexp(m.array(m.time) / 10, pm.Normal(m.name(), 5, 2))


TERMS = offsets, offsets, polynomial, harmonic, constant, decay, branch, recurrence, soft_maximum


def sigma(m):
    """The width of the white noise, and its variances (N,)."""
    width = m.one_of(m.scale, lambda: m.errors, lambda: pt.sqrt(m.errors**2 + m.scale() ** 2))()
    return width, pt.as_tensor(width).astype(float) ** 2 * np.ones(SIZE)


def normal(m):
    width, variance = sigma(m)
    pm.Normal("rv", m.mean, width, observed=m.seen)
    return pt.diag(variance)


def apart(m):
    variance = 0
    for k in (0, 1):
        width, own = m.scale(), m.which == k
        pm.Normal(f"rv{k}", m.mean[np.flatnonzero(own)], width, observed=m.seen[own])
        variance += own * pt.as_tensor(width).astype(float) ** 2
    return pt.diag(variance)


def student(m):
    (width, variance), nu = sigma(m), m.number()
    pm.StudentT("rv", nu=nu, mu=m.mean, sigma=width, observed=m.seen)
    return pt.diag(variance * nu / (nu - 2))


def laplace(m):
    width, variance = sigma(m)
    pm.Laplace("rv", m.mean, width, observed=m.seen)
    return pt.diag(2 * variance)


def mixture(m):
    (width, variance), broad, share = sigma(m), m.number(), pm.Beta(m.name(), 2, 20)
    parts = [pm.Normal.dist(m.mean, width), pm.Laplace.dist(m.mean, broad)]
    pm.Mixture("rv", [1 - share, share], parts, observed=m.seen)
    return pt.diag((1 - share) * variance + share * 2 * broad**2)


def limited(m):
    """The fit ignores the limits."""
    (width, variance), wrap = sigma(m), m.one_of(pm.Censored, pm.Truncated)
    family, factor = m.one_of((pm.Normal, 1), (pm.Laplace, 2))
    wrap("rv", family.dist(m.mean, width), m.seen.min(), 1000, observed=m.seen)
    return pt.diag(factor * variance)


def custom(m):
    def quadrature(mean, errors, jitter, size):
        return mean + pm.Normal.dist(0, pt.sqrt(errors**2 + jitter**2), size=size)

    jitter = m.scale()
    pm.CustomDist("rv", m.mean, m.errors, jitter, dist=quadrature, observed=m.seen)
    return pt.diag(m.errors**2 + pt.as_tensor(jitter).astype(float) ** 2)


def process(m):
    white, kernel = m.number(), m.one_of(pm.gp.cov.Matern32, pm.gp.cov.ExpQuad)
    red, mean = m.scale() ** 2 * kernel(1, m.scale()), pm.gp.mean.Constant(m.mean)
    time = m.time[:, None].astype(float)
    pm.gp.Marginal(mean_func=mean, cov_func=red).marginal_likelihood("rv", time, m.seen, white)
    return red(time) + (white**2 + pm.gp.util.JITTER_DEFAULT) * np.eye(SIZE)


LIKELIHOODS = normal, normal, apart, student, laplace, mixture, limited, custom, process
