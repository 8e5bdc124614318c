"""How fast a fit is, and whether its errors are honest.

    python benchmarks/fitting.py [speed] [coverage] [pendulum]

Times are of the processor, for a whole fit with standard errors. The best of three counts.
"""

import sys
import time
import warnings
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

import agents
import porthamiltonian as ph

FREE, TRUTH = ["k", "c", "s"], np.array([4, 0.5, 1, 0.05])  # the last is the measurement noise


@dataclass
class Oscillator(ph.StochasticPHS):
    k: float = 1.0
    c: float = 1.0
    s: float = 1.0

    states = ("q", "p")

    def hamiltonian(self, x):
        return (self.k * x[0] ** 2 + x[1] ** 2) / 2

    def J(self, x):
        return [[0, 1], [-1, 0]]

    def R(self, x):
        return [[0, 0], [0, self.c]]

    def G(self, x):
        return [[0], [self.s]]

    def ports(self, x):
        return {"force": ph.Port([[0], [1]])}


class Pendulum(Oscillator):
    def hamiltonian(self, x):
        return -self.k * np.cos(x[0]) + x[1] ** 2 / 2


def measured(values, noise):
    return values + noise * np.random.default_rng(1).normal(size=values.shape)


def oscillations(samples, paths):
    model = Oscillator(*TRUTH[:3])
    steps = {"dt": 0.1, "save_every": 1, "method": "exact"}
    run = ph.simulate(model, t_end=(samples - 1) / 10, paths=paths, seed=0, **steps)
    return run.t, measured(run["q"], TRUTH[3])


def estimates(fit):
    values = [*fit.values.values(), *fit.measurement_noise.values()]
    return values, [*fit.standard_errors.values(), *fit.measurement_noise_errors.values()]


def by_statsmodels(q):
    from statsmodels.tsa.statespace.mlemodel import MLEModel

    class Model(MLEModel):
        def transform_params(self, values):
            return np.exp(values)

        def untransform_params(self, values):
            return np.log(values)

        def update(self, values, **options):
            k, c, s, noise = super().update(values, **options)
            A = np.array([[0, 1], [-k, -c]])
            block = expm(0.1 * np.block([[-A, np.diag([0, s * s])], [0 * A, A.T]]))
            self["transition"], self["state_cov"] = block[2:, 2:].T, block[2:, 2:].T @ block[:2, 2:]
            self["design"], self["selection"], self["obs_cov"] = [[1, 0]], np.eye(2), [[noise**2]]

    model = Model(q, 2, initialization="diffuse", loglikelihood_burn=2)
    with warnings.catch_warnings(action="ignore"):
        result = model.fit([1, 1, 1, 0.05], disp=False)
    return result.params, result.bse


def timed(title, function, *arguments):
    times = []
    for _ in range(3):
        start = time.process_time()
        values, errors = function(*arguments)
        times.append(time.process_time() - start)
    found = "  ".join(f"{v:.4g} ± {e:.2g}" for v, e in zip(values, errors, strict=True))
    print(f"{title:<42}{min(times):7.2f} s   {found}", flush=True)
    return min(times)


def speed():
    def oscillator(t, q):
        return estimates(ph.fit(Oscillator(), t, {"q": q}, FREE))

    def ring(t, q):
        return estimates(
            agents.fit(agents.RingModel(24, 15), t, q, ["potential.alpha", "beta", "sigma"])
        )

    t, (q,) = oscillations(500_000, 1)
    theirs = timed("oscillator, 5,000 samples, by statsmodels", by_statsmodels, q[:5000])
    ours = [
        timed(f"oscillator, {count:,} samples", oscillator, t[:count], q[:count])
        for count in (5000, 50_000, 500_000)
    ]
    print(f"statsmodels takes {theirs / ours[0]:.1f} times as long")
    true = agents.RingModel(24, 15, agents.Quadratic(0.5), beta=0.8, sigma=0.15)
    run = ph.simulate(true, t_end=1000, dt=0.4, save_every=1, method="exact", seed=0)
    q = measured(agents.positions(run), 0.01)
    for count in 250, 2500:
        timed(f"ring of 24, {count:,} samples", ring, run.t[:count], q[:count])
    q[np.random.default_rng(2).random(q.shape) < 0.05] = np.nan
    timed("ring of 24, 250 samples, 5% missing", ring, run.t[:250], q[:250])


def study(title, truth, fits):
    values, errors = np.transpose([estimates(fit) for fit in fits], (1, 0, 2))
    print(f"{title}: {len(values)} data sets, {sum(fit.converged for fit in fits)} converged")
    shares = values / truth - 1
    covered = np.mean(np.abs(values - truth) < 1.96 * errors, axis=0)
    for name, own, share in zip([*FREE, "noise"], shares.T, covered, strict=True):
        bias = f"{own.mean():+.2%} ± {own.std() / np.sqrt(len(own)):.2%}"
        print(f"  {name:<6} mean error {bias}; the 95% interval covers {share:.1%}", flush=True)


def coverage():
    t, sets = oscillations(5000, 200)
    study("oscillator", TRUTH, [ph.fit(Oscillator(), t, {"q": q}, FREE) for q in sets])


def pendulum():
    for title, s, inputs in [
        ("pendulum driven by noise", 2.0, None),
        ("pendulum driven by a force", 1.0, {"force": lambda t: 5 * np.sin(1.3 * t)}),
    ]:
        truth = np.array([4, 0.5, s, 0.05])
        steps = {"dt": 0.001, "save_every": 100, "method": "splitting"}
        run = ph.simulate(Pendulum(*truth[:3]), t_end=300, paths=40, seed=0, inputs=inputs, **steps)
        sets = measured(run["q"], truth[3])
        study(
            title, truth, [ph.fit(Pendulum(), run.t, {"q": q}, FREE, inputs=inputs) for q in sets]
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, coverage, pendulum)}
    for name in sys.argv[1:] or parts:
        parts[name]()
