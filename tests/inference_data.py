"""Data shared by the inference tests."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

R = json.loads((Path(__file__).parent / "reference" / "inference.json").read_text())
R_DATA = pd.DataFrame(R["data"])


def clustered(seed, clusters=60, size=8):
    """x shifts y by 1 at every quantile, `spread` widens it, and `noise` does nothing."""
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(clusters), size)

    def correlated():
        return (rng.normal(size=clusters)[g] + rng.normal(size=len(g))) / np.sqrt(2)

    x, noise, spread = correlated(), correlated(), rng.uniform(size=len(g))
    y = x + (1 + 3 * spread) * correlated()
    return pd.DataFrame({"y": y, "x": x, "spread": spread, "noise": noise, "g": g})


def treated(seed, on, clusters, size=30):
    """`d` is on in the first clusters and does nothing; `z` shifts y by 1."""
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(clusters), size)
    z, e = rng.normal(size=(2, len(g)))
    y = z + 0.2**0.5 * rng.normal(size=clusters)[g] + 0.8**0.5 * e
    return pd.DataFrame({"y": y, "d": (g < on) * 1.0, "z": z, "g": g})


def panel(seed, units, periods, varying=False):
    """x shifts y by 1 and, if `varying`, widens it."""
    rng = np.random.default_rng(seed)
    g, t = np.divmod(np.arange(units * periods), periods)
    x = rng.uniform(0, 2, size=len(g))
    y = rng.normal(size=units)[g] + x + (1 + varying * x) * rng.normal(size=len(g))
    return pd.DataFrame({"y": y, "x": x, "g": g, "t": t})


def dynamic(seed, units, periods):
    """x is the unit's previous y, and its slope is .5."""
    rng = np.random.default_rng(seed)
    y = rng.normal(size=(units, 1)) + rng.normal(size=(units, periods + 30))
    for t in range(1, periods + 30):
        y[:, t] += 0.5 * y[:, t - 1]
    return panel(seed, units, periods).assign(y=y[:, 30:].ravel(), x=y[:, 29:-1].ravel())


def treatment(seed, units, effect, staggered=False, start=4):
    """In 12 periods, x turns on in every other unit. `effect` takes the periods since then."""
    data = panel(seed, units, 12)
    since = data.t - (2 + data.g // 2 % 8 if staggered else start)
    on = 1.0 * (data.g % 2 == 0) * (since >= 0)
    return data.assign(y=data.y - data.x + on * effect(since), x=on)


def counts(seed, rows=600):
    """A count outcome, about a third of it zeros."""
    rng = np.random.default_rng(seed)
    d, e = rng.integers(0, 2, size=(2, rows))
    y = rng.poisson(3 + d) * (rng.uniform(size=rows) > 1 / 3)
    return pd.DataFrame({"y": y, "d": d, "e": e, "g": np.arange(rows) // 10})
