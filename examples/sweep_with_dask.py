"""A grid of simulations on a Dask cluster. Needs the extra `dask`."""

import matplotlib.pyplot as plt
import numpy as np
from dask.distributed import Client, LocalCluster

import porthamiltonian as ph


def oscillator(damping, sigma):
    return ph.LinearPHS(J=[[0, 1], [-1, 0]], R=[[0, 0], [0, damping]], G=[[0], [sigma]])


def mean_energy(run):
    """It runs on the worker, so only this number travels back."""
    return run.energy.H[run.t > 100].mean()


if __name__ == "__main__":
    grid = {"damping": [0.2, 0.5, 1, 2], "sigma": [0.5, 1, 2]}
    # Threads will do on one machine, since the solvers release the GIL. Any other client fits here.
    cluster = LocalCluster(
        host="127.0.0.1", protocol="tcp", processes=False, dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        result = ph.sweep(
            oscillator, grid, measure=mean_energy, executor=client, t_end=10_000, dt=0.02, seed=0
        )
    print(result)

    _, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
    damping = np.array(grid["damping"])
    for sigma, energies in zip(grid["sigma"], result.to_numpy().T, strict=True):
        assert np.allclose(energies, sigma**2 / (2 * damping), rtol=0.1)
        ax.loglog(damping, energies, "o", label=f"σ = {sigma}")
        (exact,) = ax.loglog(damping, sigma**2 / (2 * damping), "k--", linewidth=0.8)
    exact.set_label("σ² / (2 × damping)")
    ax.set(xlabel="damping", ylabel="mean energy")
    ax.set_xticks(damping, grid["damping"])
    ax.minorticks_off()
    ax.legend()
    plt.savefig("sweep_with_dask.png")
