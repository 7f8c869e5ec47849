"""Chains with known faults, and the files that other samplers would write of them."""

import numpy as np
from scipy.signal import lfilter


def autoregressive(phi, shape=(4, 2000), seed=0):
    """Stationary, with variance 1, along the second axis."""
    noise = np.random.default_rng(seed).normal(size=shape)
    noise[:, 1:] *= np.sqrt(1 - phi**2)
    return lfilter([1], [1, -phi], noise, axis=1)


def write_cmdstan(path, table, warmup=0, marker=True, footer=True, samples=None):
    rows = table.to_csv(index=False).splitlines()
    settings = {
        "stan_version_major": 2,
        "method": "sample (Default)",
        "num_samples": 2 * (samples or len(table) - warmup),
        "num_warmup": 2 * warmup or 1000,
        "save_warmup": "true" if warmup else "false (Default)",
        "thin": 2,
        "max_depth": 5,
    }
    lines = [f"#   {name} = {value}" for name, value in settings.items()] + rows[: 1 + warmup]
    lines += ["# Adaptation terminated", "# 0.1, 0.2"] * marker + rows[1 + warmup :]
    path.write_text("\n".join(lines + ["#  Elapsed Time: 1 seconds"] * footer))
    return path


def write_coda(folder, variables, names=("CODAindex.txt", "CODAchain{}.txt")):
    chains, n = next(iter(variables.values())).shape
    index = (f"{name}\t{k * n + 1}\t{(k + 1) * n}\n" for k, name in enumerate(variables))
    (folder / names[0]).write_text("".join(index))
    for c in range(chains):
        lines = (f"{501 + i}  {v[c, i]:.17E}\r\n" for v in variables.values() for i in range(n))
        (folder / names[1].format(c + 1)).write_text("".join(lines))
