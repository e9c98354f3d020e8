"""The error estimate: the same series is summed again, worse, and the change is measured.

    error = 3 max |figure from a perturbed sum - figure|,    as `Book.error` takes it.

The scheme is our own. If truncation error falls as n^-p in the number of terms, keeping 60% of them
adds (0.6^-p - 1) times the error, and thrice that covers the error for any p of 0.57 or more.
Errors that fewer terms would not show (rounding, aliasing, oscillations above the last frequency,
a factor's quadrature) are estimated apart, and added with a sign. It is an estimate, not a proof.
"""

from typing import NamedTuple

import numpy as np

from engine.aggregation.fourier.filters import FILTER_AREA

SHIFT_AT_A_POINT = 6.0
"""Tripled, this is over two widths of the blur. By trial, a quantile among scattered atoms strays
nearly so far, though an integral over many of them does not."""


class Doubt(NamedTuple):
    """A perturbation of a series' sum, whose effect on a figure measures that figure's error.

    The default perturbs nothing. A book that is read under any other is called a rival.
    """

    bandwidth: float = 1.0
    """The share of the frequencies used."""
    sign: float = 0.0
    """The direction in which the errors that are estimated apart are added."""
    shift: float = 2.0
    """Over the last frequency, how far blurred atoms are moved. This much covers any staircase that
    is too fine to see; a figure read at one point needs `SHIFT_AT_A_POINT`."""

    @property
    def half_a_step(self) -> float:
        """The multiple of the dropped frequencies' derivative that is added back.

        Every filter draws a step too narrow for it through the step's middle, so dropping
        frequencies changes nothing there, though the truth may lie half the step either way.
        Their derivative is greatest at just that place: the area between the two filters, over pi.
        """
        return self.sign * np.pi / 2 / (FILTER_AREA * (1 - self.bandwidth)) if self.sign else 0.0


DOUBTS = Doubt(0.6, 1.0), Doubt(0.6, -1.0)
"""The 60% above, pushed up and then down, so that no phase of an error can hide from both."""
