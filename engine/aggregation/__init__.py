"""From lines to the distribution of their total S = X_1 + ... + X_n, with its error.

Start at `evaluation`. It puts a question to a `Book` of the first method below that applies, and
`refinement` asks finer books until the tolerance is met. `book` says how errors are found.

The model and the interface
    portfolio, variants   the lines; the same lines with some left out or added
    structure, struck     lines as independent sums, given their common factors or events
    book, cover           what allocation knows of an evaluated portfolio, and of its treaties
    numerics              tolerance, scenarios and seed

Tables: every outcome is listed
    table                 scenarios, and small discrete lines convolved with them
    beside                such a table plus one modelled loss

Transform: characteristic functions multiplied, then inverted
    transform, fourier/   the damped Fourier series
    condensed             a large book with each group as one line, for quotes
    mixing, log_grid, mixed_series   the integral over a factor that multiplies every loss
    joint_lines, together, together_book   lines of year events, or of events under annual terms

Conditioning on lumps: the few large outcomes are listed, and the rest is inverted
    lumps, lumped         which lines are lumps, and the book that results
    small_contracts       a small candidate with continuous claims, as a few lumps
    tied_lumps, shifted   the same where a copula ties them to the rest
    steps, balance        a quantile whose level falls exactly on a step

Discretisation: claims on an even grid, convolved by FFT
    grid/

Simulation: randomised quasi-Monte Carlo
    simulation, sampled   the book, and its error from independent scrambles
    sampling, grouped, joint, checked   uniforms to losses: by line, in a group, from a table
    design, importance, conditioning    which tails are drawn more, and which lines added exactly
    totals, pooling, sample             a scramble's totals, all of them, and their distribution
    subtotals/            copulas between subtotals, by reordering
    scenario_stream       the rows that /simulate gives

Questions that any of these books can answer
    summary, description, counting, net_lines   moments, quantiles and each line's figures
    return_periods, largest, largest_sample     the AEP and the OEP
"""
