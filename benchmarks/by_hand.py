"""The loop to beat: one model, one thread, no energy balance, Numba with fast arithmetic."""

import numba
import numpy as np


@numba.njit(fastmath=True)
def quartic_ring(rng, n, paths, steps, dt):
    """The last velocities of the ring in `own_ring`, by the paper's scheme."""
    velocities, root = np.zeros((paths, n + 1)), np.sqrt(dt)
    gaps, pull = np.empty(n), np.empty(n + 1)
    for v in velocities:  # v[n] mirrors v[0], and pull[0] mirrors pull[n]
        gaps[:] = 25.05
        for _ in range(steps):
            for k in range(n):
                pull[k + 1] = gaps[k] * gaps[k] * gaps[k] + (v[k + 1] - v[k])
            pull[0] = pull[n]
            for k in range(n):
                v[k] += (pull[k + 1] - pull[k]) * dt + root * rng.standard_normal()
            v[n] = v[0]
            for k in range(n):
                gaps[k] += (v[k + 1] - v[k]) * dt
    return velocities[:, :n]
