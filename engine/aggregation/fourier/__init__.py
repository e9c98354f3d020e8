"""The collective risk model by Fourier inversion: transforms are multiplied, and then inverted.

With phi(s) = E[exp(-s X)] for the Laplace transform of a loss (at s = -i t, its characteristic
function), P for the generating function of a claim count, and a for a factor that lines share,

    phi_book(s) = product over groups of E_a[product over lines of P(phi_claim(s) | a)].

This is the method of Heckman and Meyers (1983), as described and extended to groups in section 4 of
Meyers' discussion of Wang's "Aggregation of Correlated Risk Portfolios". The inversion is not
theirs. The Bromwich integral for the cdf is taken by the trapezoidal rule, which gives

    F(y) = sum over all k of exp(s_k y) phi(s_k) / (s_k L),    s_k = (A + 2 pi i k) / L,

for y up to half the period L. It is the Fourier-series method reviewed by Abate and Whitt ("The
Fourier-series method for inverting transforms of probability distributions", Queueing Systems 10,
1992). It has three errors:

    aliasing    F(y + L) wraps round, but damped by exp(-A).
    truncation  The sum stops. Where phi has not died away by then, atoms are taken out, and a
                spectral filter confines the Gibbs oscillations of the rest.
    rounding    Undamping magnifies it by up to exp(A / 2).

Read the files in this order. Those in brackets serve speed or a special book, and can wait.

    contour     the points s_k, and one loss's transform at them  (sums, gridding, open_tails)
    summands    a line's transform                                (stacks, thinning, bulk)
    blocks      the mean over a common factor                     (small_lines, low_rank)
    spectrum    the book's transform, and its variants'           (tilted)
    ladder      the choice of periods and of terms                (ripple)
    window      one period's series, with its atoms taken out
    summation   the sum above, on a grid                          (filters)
    survival    P(Y > y) and its integrals on one window          (interpolation)
    piecewise   the same across all windows
    inverted    the total as a `Distribution`
    doubt       the error estimate

`engine.aggregation.transform` makes a `Book` of them. Some names are this package's own:

    window   One period of the series, of which the first half is read.
    ladder   The windows of one total, each four times as long as the last.
    rung     A window's index in the ladder. Rung 0 holds the body of the distribution.
    row      One variant of the book, such as the book without a line.
    reading  A window's series summed, as a function of y.
    doubt    A perturbation that makes a reading worse, in order to estimate its error.
    rival    The book as read under a doubt.
    ripple   An oscillation in the cdf above the last frequency: a bound on truncation error.
    blurred  Convolved with a narrow normal density, as atoms on no lattice are.
    fade     To give fewer terms to the windows far from rung 0.
    frugal   Sparing of memory: no large lattice.

A constant marked "by trial" has no derivation. Its check is that figures stay within their errors
of independent references, in `test_transform.py` and `test_random_books.py` of `tests/aggregation`.
One marked "for speed" chooses between ways to the same figure.
"""

import sys

from engine.aggregation.fourier import piecewise as readings
from engine.aggregation.fourier import survival as reading

# Programs may import these two modules by their released paths.
sys.modules.update({f"{__name__}.reading": reading, f"{__name__}.readings": readings})
