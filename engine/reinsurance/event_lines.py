"""Lines that share events, restated as ordinary lines wherever treaties cannot tell them apart.

Together such lines are one compound Poisson sum, whose claim is an event's loss over all of them.
That has every formula that a line of claims has.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.aggregation.portfolio import Claims, EventClaims, Line, Portfolio
from engine.arrays import Floats, floats
from engine.distributions.counts import Contagious
from engine.distributions.discrete import Discrete
from engine.distributions.layer import Terms
from engine.distributions.mapped import Polyline, mapped
from engine.events.payments import through
from engine.events.uncertain_years import Changed, YearTotal
from engine.reinsurance.net_claims import GrossLayers, slice_starts
from engine.reinsurance.program import Program
from engine.reinsurance.subject import Lines, Schedule

_MOST_SECONDS = 10.0
"""On the lattices of one treaty's layer, whose figures are otherwise read from the scenarios."""


def pooled(
    portfolio: Portfolio, schedule: Schedule, programs: Sequence[Program]
) -> tuple[Portfolio, Schedule, Sequence[Program]]:
    """The same study with the catalogue as one line, if every treaty covers all of it or none,
    and its lines have one payment pattern and no annual terms. Otherwise it is unchanged."""
    if portfolio.catalogue is None or portfolio.struck_with_annual_terms:
        return portfolio, schedule, programs
    struck = frozenset(portfolio.catalogue.accounts)
    if not any(struck.issubset(level.lines) for level in portfolio.levels):
        return portfolio, schedule, programs  # a copula ties some of its events to others
    treaties = (treaty for program in programs for treaty in program.treaties)
    if any(t.lines & struck not in (struck, set()) for t in treaties) or not schedule.pays_alike(
        struck
    ):
        return portfolio, schedule, programs
    first, premiums = min(struck), schedule.premiums.copy()
    kept = [line for line in range(len(portfolio.lines)) if line == first or line not in struck]
    place = {line: position for position, line in enumerate(kept)}
    premiums[first] = premiums[sorted(struck)].sum()
    lines = [portfolio.lines[line] for line in kept]
    lines[place[first]] = Line(portfolio.lines[first].name, _claims(portfolio, struck))

    def moved(program: Program) -> Program:
        covers = (frozenset(place[n] for n in t.lines if n in place) for t in program.treaties)
        treaties = (replace(t, lines=own) for t, own in zip(program.treaties, covers, strict=True))
        return replace(program, treaties=tuple(treaties))

    return (
        replace(portfolio, lines=tuple(lines)),
        Schedule(premiums[kept], schedule.premium_pattern, schedule.paid_shares[:, kept]),
        [moved(program) for program in programs],
    )


def with_single_events(portfolio: Portfolio, programs: Sequence[Program]) -> Portfolio:
    """The reverse, for a line that became a sum of claims because no other shares its events. Its
    annual terms can be spread over its occurrences for a treaty only if each of those is drawn."""
    lines = list(portfolio.lines)
    for index in under_occurrence_treaties(programs):
        if isinstance((line := lines[index]).loss, EventClaims) and not line.annual.is_proportional:
            lines[index] = replace(line, loss=replace(line.loss.table, is_wanted_singly=True))
    is_same = all(new is old for new, old in zip(lines, portfolio.lines, strict=True))
    return portfolio if is_same else replace(portfolio, lines=tuple(lines))


def under_occurrence_treaties(programs: Sequence[Program]) -> Lines:
    covers = (t.lines for program in programs for t in program.treaties if t.per_occurrence)
    return frozenset().union(*covers)


def in_layer(portfolio: Portfolio, program: Program, position: int) -> list[Line] | None:
    """Independent lines that add up to what an occurrence treaty has in its layer from the
    catalogue and the year-event table. None unless that is a fixed function of each event's loss
    over the treaty's lines, as it is where every earlier treaty covers all of those or none
    and they have no annual terms."""
    treaty, found = program.treaties[position], []
    in_catalogue = treaty.lines.intersection(
        portfolio.catalogue.accounts if portfolio.catalogue else ()
    )
    for lines in filter(None, (in_catalogue, (treaty.lines & portfolio.joint) - in_catalogue)):
        if not all(portfolio.lines[line].annual.is_proportional for line in lines):
            return None
        kind = _kin(portfolio, lines)
        for earlier in program.treaties:
            is_alike = (
                lines <= earlier.lines if earlier.is_quota_share else earlier.lines & kind == lines
            )
            if earlier.stage < treaty.stage and earlier.lines & lines and not is_alike:
                return None
        claims = next(own for covered, own in program.net_claims.items() if covered & lines)
        if position in claims.yearly:
            return None
        function, name = _function(claims.layers[position]), portfolio.lines[min(lines)].name
        if lines is in_catalogue:
            whole = _claims(portfolio, lines)
            found.append(Line(name, Claims(whole.count, mapped(whole.severity, function))))
        elif (table := portfolio.uncertain_years) is not None:
            shares = {n: portfolio.lines[n].annual.share * (n in lines) for n in table.accounts}
            grouped = table.with_shares(shares).grouped(portfolio.copies)
            pieces, paid = through({lines: grouped.payments}, {lines: function})
            total = YearTotal(Changed(table.paying(paid[lines], grouped.piece_events[pieces])))
            if total.seconds(1) > _MOST_SECONDS:
                return None
            found.append(Line(name, total.as_loss(total.moments)))
        else:
            years = portfolio.year_events
            assert years is not None
            events = function(years.losses.T @ (shares_of(portfolio, lines)))
            found.append(Line(name, Discrete(np.bincount(years.years, events, years.periods))))
    return found


def shares_of(portfolio: Portfolio, lines: Lines) -> Floats:
    """For each of these lines, what turns one copy's loss in an event into the whole line's. It is
    0 for any other line."""
    each = enumerate(portfolio.lines)
    return floats([line.copies * line.annual.share * (index in lines) for index, line in each])


def annual_terms(portfolio: Portfolio, lines: Lines) -> dict[int, Terms]:
    """For each of these lines, what turns one copy's loss in a year into the whole line's."""
    return {line: portfolio.terms_of_all(line, portfolio.copies) for line in lines}


def _kin(portfolio: Portfolio, lines: Lines) -> Lines:
    """All the lines of the kind that these are."""
    kind = type(portfolio.lines[min(lines)].loss)
    return frozenset(k for k, line in enumerate(portfolio.lines) if type(line.loss) is kind)


def _claims(portfolio: Portfolio, lines: Lines) -> Claims:
    """These lines' part of each event. The others stay in the catalogue with no share, since an
    event's uncertainty is that of all its lines."""
    whole = portfolio.catalogue
    assert whole is not None
    others = dict.fromkeys(whole.accounts.keys() - lines, 0.0)
    rate, claim = whole.with_shares(others).paid(portfolio.copies)
    return Claims(Contagious(rate, 0.0), claim)


def _function(layers: GrossLayers) -> Polyline:
    starts = slice_starts([edge for band, _ in layers for edge in (band.attachment, band.top)])
    slopes = sum((weight * band.holds(starts) for band, weight in layers), 0 * starts)
    return Polyline(starts[1:], floats(slopes)) * 1.0
