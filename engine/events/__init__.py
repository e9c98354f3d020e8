"""Catastrophe models: event-loss tables, year-event tables, and the lines that share them.

- The tables as sent: `tables`; and `years`, which joins year-event tables of certain losses.
- One occurrence: `uncertainty` (its beta), `grouping` (over several lines), `payments` (after
  deductibles and limits).
- Events as a compound Poisson sum: `catalogue` joins the lines and `claim` is the severity, whose
  survival function `density` tabulates once `condensing` has merged like events.
- Totals that are no such sum: `capped` (annual terms on shared events) and `uncertain_years` (of a
  `year_catalogue`). Both are summed on a `lattice`, from the points of `nodes`, and read through
  `tail_curve`. `capped` leaves certain years to `listing`, and those of several occurrences to
  `crowded`. `year_sums` convolves uncertain years, `capped_years` puts annual terms on them, and
  `yearly_largest` is their OEP.
- Simulation: `drawing`.

`engine.aggregation.struck` and `together` set these beside a book's other lines.
"""
