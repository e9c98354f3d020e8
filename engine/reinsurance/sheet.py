"""The figures of a broker's layer sheet, and what a program costs."""

import math
from typing import NamedTuple

from engine.reinsurance.estimates import Found
from engine.reinsurance.treaty import Treaty

ABSENT = Found(math.nan, math.nan)


class LayerSheet(NamedTuple):
    """A figure that does not exist is not finite."""

    loss_std_dev: Found
    exhaustion_probability: Found
    loss_on_line: Found
    pure_premium: Found

    @classmethod
    def of(
        cls, treaty: Treaty, loss: Found, std_dev: Found, exhaustion: Found, reinstated: Found
    ) -> "LayerSheet":
        """A premium P brings in P (1 + R), where R is the reinstatement premium per unit of it.
        So the pure premium is E[loss] / (1 + E[R]); `reinstated` is E[R]."""
        line = treaty.share * treaty.layer.limit
        on_line = ratio(loss, Found(line, 0.0)) if line < math.inf else ABSENT
        pure = ratio(loss, reinstated._replace(value=1 + reinstated.value))
        return cls(std_dev, exhaustion, on_line, pure)


def ratio(top: Found, bottom: Found) -> Found:
    """With the most that both errors can move it. It is absent unless `bottom` is surely
    positive."""
    if not bottom.value > bottom.error:
        return ABSENT
    value = top.value / bottom.value
    error = (top.error + abs(value) * bottom.error) / (bottom.value - bottom.error)
    return Found(value, error, top.is_simulated or bottom.is_simulated)
