"""The quartic ring in other packages. Each has a check that it solves our problem.

A rival's `prepare(n, paths, steps)` does all compiling, and returns the function to time.
"""

import numpy as np
from own_ring import DT, GAP, ring

import porthamiltonian as ph

N, STEPS = 20, 200


def _ours(dW, dt=DT, method="euler"):
    return ph.simulate(ring(N), t_end=len(dW) * dt, dt=dt, dW=dW, method=method)["p"][-1]


def _drift(xp, x):
    gaps, v = xp.split(x, 2)
    slip = xp.roll(v, -1) - v
    pull = gaps**3 + slip
    return xp.concatenate([slip, pull - xp.roll(pull, 1)])


def _start(n):
    return np.repeat([GAP, 0.0], n)


class ByHand:
    def __init__(self, loop):
        self.loop = loop

    def prepare(self, n, paths, steps):
        return lambda: self.loop(np.random.default_rng(0), n, paths, steps, DT)

    def check(self):
        dW = np.random.default_rng(0).standard_normal((STEPS, N)) * DT**0.5
        theirs = self.prepare(N, 1, STEPS)()[0]
        np.testing.assert_allclose(theirs, _ours(dW, method="imex"), atol=1e-9)


class Sdeint:
    def prepare(self, n, paths, steps, dW=None):
        import sdeint

        G, times = np.eye(2 * n, n, -n), DT * np.arange(steps + 1)
        return lambda: sdeint.itoEuler(
            lambda x, t: _drift(np, x), lambda x, t: G, _start(n), times, dW
        )

    def check(self):
        dW = np.random.default_rng(0).standard_normal((STEPS, N)) * DT**0.5
        np.testing.assert_allclose(self.prepare(N, 1, STEPS, dW)()[-1, N:], _ours(dW), atol=1e-9)


class Diffrax:
    """Euler's scheme, with the Brownian path that diffrax recommends for speed."""

    def prepare(self, n, paths, steps, dt=DT):
        import diffrax
        import jax
        import jax.numpy as jnp

        jax.config.update("jax_enable_x64", True)

        class Kicks(diffrax.ControlTerm):  # on the velocities alone, with no matrix
            def prod(self, vf, control):
                return jnp.concatenate([jnp.zeros(n), vf * control])

        def solve(key):
            noise = Kicks(lambda t, x, _: jnp.ones(n), diffrax.UnsafeBrownianPath((n,), key))
            terms = diffrax.MultiTerm(diffrax.ODETerm(lambda t, x, _: _drift(jnp, x)), noise)
            options = {"adjoint": diffrax.ForwardMode(), "max_steps": steps + 1}
            start = jnp.asarray(_start(n))
            return diffrax.diffeqsolve(
                terms, diffrax.Euler(), 0, steps * dt, dt, start, **options
            ).ys

        keys = jax.random.key(0) if paths == 1 else jax.random.split(jax.random.key(0), paths)
        compiled = jax.jit(solve if paths == 1 else jax.vmap(solve)).lower(keys).compile()
        return lambda: np.asarray(compiled(keys))

    def check(self):
        import diffrax
        import jax

        dt = 2.0**-10  # its increments depend on the bits of the times
        theirs = self.prepare(N, 1, STEPS, dt)()[-1, N:]
        path = diffrax.UnsafeBrownianPath((N,), jax.random.key(0))
        dW = np.array([path.evaluate(k * dt, (k + 1) * dt) for k in range(STEPS)])
        np.testing.assert_allclose(theirs, _ours(dW, dt), atol=1e-9)


class Jitcsde:
    """It chooses its own steps, at its default tolerances, so it is timed over the same span."""

    def _compiled(self, n):
        from jitcsde import jitcsde, y

        slip = [y(n + (k + 1) % n) - y(n + k) for k in range(n)]
        pull = [y(k) ** 3 + slip[k] for k in range(n)]
        drift = slip + [pull[k] - pull[k - 1] for k in range(n)]
        sde = jitcsde(drift, [0] * n + [1] * n, additive=True, verbose=False)
        sde.compile_C(simplify=False)
        return sde

    def _solve(self, sde, start, span, seed):
        sde.set_seed(seed)
        sde.set_initial_value(start, 0.0)
        return sde.integrate(span)

    def prepare(self, n, paths, steps):
        sde = self._compiled(n)
        return lambda: self._solve(sde, _start(n), steps * DT, 0)

    def check(self):
        """It takes no increments, so its mean and variance are compared, from an uneven start."""
        sde, start = self._compiled(N), _start(N) + np.eye(2 * N)[N]
        theirs = np.array([self._solve(sde, start, 0.1, seed)[N:] for seed in range(2000)])
        ours = ph.statistics(ring(N), start, t_end=0.1, dt=1e-4, paths=20_000, seed=0)["p"]
        error = np.sqrt(ours.variance[-1] / 2000)
        assert np.all(np.abs(theirs.mean(axis=0) - ours.mean[-1]) < 5 * error)
        np.testing.assert_allclose(theirs.var(axis=0).mean(), ours.variance[-1].mean(), rtol=0.04)
