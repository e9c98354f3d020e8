"""Rounding for the reader."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.reports.styles import AMOUNT, CHANCE, RATIO, SENT, SENT_PERCENT, in_words


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        (AMOUNT(120_464_082.4, 0.01), "120,464,082"),
        (AMOUNT(120_464_082.4, 123_456), "120,460,000 ± 130,000"),
        (AMOUNT(0.123456789), "0.12346"),
        (AMOUNT(0.0123456, largest=5e8), "0"),
        (AMOUNT(1.23456, largest=5e8), "1.23"),
        (AMOUNT(-3e-14, largest=20), "0.000"),
        (AMOUNT(1.5e40), "1.5e+40"),
        (AMOUNT(None), "n/a"),
        (CHANCE(0.005), "0.500%"),
        (CHANCE(0.999993), "99.999300%"),
        (CHANCE(0.01783, 0.00012), "1.78% ± 0.02%"),
        (CHANCE(0.0, 0.00003), "0.0000% ± 0.0030%"),
        (CHANCE(1.234e-13), "1.23e-11%"),
        (CHANCE(1.0), "100%"),
        (CHANCE(1.0, 0.002), "100.00% ± 0.20%"),
        (AMOUNT(0.0, 0.25), "0.00 ± 0.25"),
        (RATIO(-0.0001), "0.000"),
        (SENT(2_500_000.5), "2,500,000.5"),
        (SENT_PERCENT(0.07), "7%"),
        (SENT_PERCENT(0.999999999999), "99.9999999999%"),
        (in_words(120_000_000), "120 million"),
        (in_words(120_000_001), "120.0 million"),
        (in_words(113_456_789), "113.5 million"),
        (in_words(-2.4137e9, 3.1e7), "-2.414 ± 0.031 billion"),
    ],
)
def test_figures_read_as_an_actuary_would_write_them(shown, expected):
    assert str(shown) == expected


@given(st.floats(-1e12, 1e12), st.floats(1e-9, 1e12))
def test_an_error_is_never_understated_and_rounding_stays_well_within_it(value, error):
    cell = AMOUNT(value, error)
    shown = float(cell.text.replace(",", ""))
    if cell.error:
        bound = float(cell.error.replace(",", ""))
        assert bound >= error * (1 - 1e-9)
        assert abs(shown - value) <= bound * 0.51
    else:
        assert max(error, abs(shown - value)) <= 5.01e-5 * abs(value)
