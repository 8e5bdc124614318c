"""The loop to beat: one model, one thread, no energy balance, Numba with fast arithmetic."""

import numba
import numpy as np


@numba.njit(fastmath=True)
def quartic_ring(rng, n, paths, steps, dt):
    """The last velocities of the ring in `own_ring`, by the paper's scheme."""
    velocities, root = np.empty((paths, n)), np.sqrt(dt)
    for row in velocities:
        # v[n] mirrors v[0], and pull[0] mirrors pull[n]. Fresh arrays are known not to overlap.
        gaps, v, pull = np.full(n, 25.05), np.zeros(n + 1), np.zeros(n + 1)
        for _ in range(steps):
            for k in range(n):
                pull[k + 1] = gaps[k] * gaps[k] * gaps[k] + (v[k + 1] - v[k])
            pull[0] = pull[n]
            for k in range(n):
                v[k] += (pull[k + 1] - pull[k]) * dt + root * rng.standard_normal()
            v[n] = v[0]
            for k in range(n):
                gaps[k] += (v[k + 1] - v[k]) * dt
        row[:] = v[:n]
    return velocities
