"""Multi-site trials, made without the package's generator."""

import numpy as np
import pandas as pd

from tests.support import items

MODERATED = "m ~ treat + x + treat:x\ny ~ treat + m + x"
BY_SITE = "m ~ treat + treat:site\ny ~ treat + m"
MEASURED = "m =~ m1 + m2 + m3\ny =~ y1 + y2 + y3\n"


def sites(sizes, shares=0.5, seed=0, effect=0.3, spread=0.0, direct=0.0, slopes=0.0, moderation=0.5):
    """`spread` and `direct` are SDs of the sites' effects, and `slopes` each site's further slope on x."""
    generator, site = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    within = np.concatenate([(generator.permutation(size) + 0.5) / size for size in sizes])
    treat = (within < np.broadcast_to(shares, len(sizes))[site]) * 1
    level, on_mediator, on_outcome = generator.standard_normal((3, len(sizes)))[:, site]
    x, u, e_m, e_y = generator.standard_normal((4, len(site)))
    m = 0.5 * level + treat * (0.5 + spread * on_mediator + moderation * x) + 0.3 * x + 0.6 * u + 0.6 * e_m
    y = 0.5 * level + treat * (0.2 + direct * on_outcome) + effect * m + 0.6 * u + 0.5 * e_y
    y += (0.4 + np.broadcast_to(slopes, len(sizes))[site]) * x
    data = pd.DataFrame({"site": site, "treat": treat, "x": x, "m": m, "y": y})
    return data.assign(
        **items(generator, "m", m, 0.7), **items(generator, "y", y, 0.7), **items(generator, "x", x, 0.7)
    )
