"""Orders between two costs that are given as weighted points. Less is better."""

from typing import Any

import numpy as np

from benchmarks.verdicts.case import Truth

_PLAIN = 1e-5
"""A breach smaller than this share of the curves is left undecided."""


def breaches(a: Any, a_weights: Any, b: Any, b_weights: Any, noise: float = 0.0) -> Truth:
    """False at each order that is seen to fail for A over B, whose probabilities carry this noise.

    It is the definition: E[(A - t)+^k] may not exceed B's at any t, for k = 0, 1 or 2.
    """
    pooled = np.unique(np.concatenate([a[a_weights > noise], b[b_weights > noise]]))
    thresholds = (pooled[:-1] + pooled[1:])[np.diff(pooled) > 1e-7 * np.ptp(pooled)] / 2
    thresholds = thresholds[:: len(thresholds) // 400 + 1]
    reach = max(a.max(), b.max()) - thresholds
    failed = False
    found: list[bool | None] = []
    for power in (2, 1, 0):
        ours, theirs = (
            np.where(excess > 0, excess**power, 0.0) @ weights
            for excess, weights in (
                (a - thresholds[:, None], a_weights),
                (b - thresholds[:, None], b_weights),
            )
        )
        failed |= bool(
            np.any(
                ours - theirs > _PLAIN * theirs + 1e-12 * (power == 0) + 1e3 * noise * reach**power
            )
        )
        failed |= power == 2 and a @ a_weights - b @ b_weights > _PLAIN * np.abs(a) @ a_weights
        found.insert(0, False if failed else None)
    return found[0], found[1], found[2]


def of_one_loss(a: Any, b: Any, weights: Any, means: tuple[float, float]) -> Truth:
    """For two rising functions at the rising nodes of one loss, whose quantiles they then are.

    The first order is B - A >= 0, and the second that its mean over every upper tail is too.
    """
    lead, margin = b - a, 1e-7 * (np.abs(a) + np.abs(b)) + 1e-9 * np.abs(a[len(a) // 4])
    if np.all(np.abs(lead) <= margin):
        return None, None, None
    if np.all(lead >= -1e-4 * margin):
        return True, True, True
    first = False if np.any(lead < -margin) else None
    if min(means) == np.inf:
        return first, None, None
    if means[0] > means[1] + _PLAIN * (abs(means[1]) + 1e-3) or lead[-1] < -margin[-1]:
        return False, False, False
    if means[1] == np.inf:
        return first, True, True
    tails, margins = (np.cumsum((each * weights)[::-1]) for each in (lead, margin))
    if np.all(tails >= -1e-2 * margins):
        return first, True, True
    return first, False if np.any(tails < -10 * margins) else None, None
