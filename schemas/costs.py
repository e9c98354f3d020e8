"""What each unit of work costs, from which a request's `Workload` is added up.

These are round figures for one core of an ordinary server. They enter no answer: they choose a
request's lane and refuse one that is plainly too large. A figure that is out by a few times does
little harm, since the service moves or stops a request that outruns its estimate.

A variant is the book with a line left out or added.
"""

from engine.aggregation.pooling import MOST_KEPT

POINTS_A_PERIOD = 10
"""A return period is a search, which reads the distribution about this often."""


class Seconds:
    """Of one core, for each thing named."""

    # An exact book
    LINE, VARIANT = 3e-4, 2e-4
    INVERTED_LINE, ROW_OF_VARIANT, TIED_LINE = 0.03, 1e-7, 0.01
    MIXED_LINE, POINT, MIXED_POINT = 2e-3, 1e-4, 2e-3
    CLAIMS_UNDER_COPULA, MIXING_UNDER_TREATIES = 2.0, 3.0
    TREATY, TREATY_YEAR = 1e-4, 4e-8
    # A simulated book: all but the first are for each scenario
    SAMPLED_VARIANT = 5e-3
    DRAW, TOTAL, SMALL_LINE, WRITTEN_LOSS, POOLED_CONTRACT = 4e-8, 3e-8, 8e-8, 2e-7, 6e-8
    YEAR_OF_CLAIMS, COVERED_LINE, COVERING_LAYER = 3e-6, 2e-6, 5e-7
    # Events and occurrences
    EVENT_ROW, UNCERTAIN_EVENT_ROW, VARIANT_OF_EVENTS = 4e-7, 1e-5, 6e-3
    LATTICE, LATTICE_OF_THREE, UNCERTAIN_OCCURRENCE, MOST_ON_LATTICES = 0.4, 4.0, 2e-4, 480.0
    DRAWN_EVENT, DRAWN_BETA = 1e-7, 1e-6
    # What the routes do with a book
    MATRIX_CELL, QUOTED_PERIOD, MIXED_QUOTED_PERIOD = 5e-7, 5e-4, 0.02
    STANDARD_OF_LINE, POOL, MATCHED_PAIR = 1.5e-3, 0.1, 1e-3
    OPTION_VALUE, TABULATED_OPTION = 5e-8, 0.03
    CASH_FLOW, POSITION, TABULATED_TOTAL = 2e-8, 5e-7, 0.1
    # Copulas: described, and fitted to a history
    COPULA_LINE, DISTINCT_PAIR, LISTED_PAIR = 0.01, 2.5e-3, 5e-6
    ZONE, FITTED_PAIR, FITTED_ROW, RANKED_ROW = 0.05, 0.015, 1e-5, 1e-6


class Bytes:
    """At the peak, for each thing named."""

    LINE, TABLE_CELL, MATRIX_CELL = 4e4, 24.0, 120
    SIMULATION, KEPT_TOTAL = 2e8, 64.0
    EVENT_ROW, VARIANT_OF_EVENTS, MOST_FOR_SERIES = 150.0, 6e5, 6e8
    UNCERTAIN_OCCURRENCE = 1e3
    OPTION_VALUE, CROSSED_VALUE = 100, 400
    PATH_YEAR, TREATY_ROW, POSITION = 100.0, 160.0, 180.0
    STUDY_CELL, COPULA_LINE, LISTED_PAIR = 2e3, 2e6, 400
    HISTORY_CELL, FITTED_PAIR = 40, 2e4


def simulation_bytes(scenarios: int) -> float:
    """Its chunks of scenarios, and as many totals as it keeps whole."""
    return Bytes.SIMULATION + Bytes.KEPT_TOTAL * min(scenarios, MOST_KEPT)
