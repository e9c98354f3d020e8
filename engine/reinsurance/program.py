"""Treaties bought together, and the order in which they apply."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Floats
from engine.caching import cached_property
from engine.errors import ModelError
from engine.reinsurance.cash_flow import CashFlow, TreatyAccount
from engine.reinsurance.cession import Cession, Recovery, Stage
from engine.reinsurance.net_claims import NetClaims
from engine.reinsurance.subject import Band, Lines, Subject, Years
from engine.reinsurance.treaty import SHARE_ROUNDING, Treaty

Placement = tuple[Band, float, list[int]]
"""A band of loss, the share of it that is ceded, and the treaties that take it."""

_UNCOVERED = NetClaims.of([])


@dataclass(frozen=True)
class Program:
    """Treaties of one stage all see the same loss, which is what the earlier stages leave."""

    name: str
    """Empty for a portfolio's own treaties."""
    treaties: tuple[Treaty, ...]
    in_force: int = 0
    """How many of them, listed last but applied first, are the portfolio's and not its own."""

    def __post_init__(self) -> None:
        self._refuse_order()
        for stage in _stages(self.treaties):
            self._refuse_overlap(stage)
        object.__setattr__(self, "treaties", _with_subject_premiums(self.treaties))

    def after(self, first: "Program") -> "Program":
        """Applied to what a portfolio's own treaties leave."""
        shift = max((t.stage for t in first.treaties), default=0) + 1
        shift -= min((t.stage for t in self.treaties), default=0)
        earlier = tuple(replace(t, inuring=t.stage - shift) for t in first.treaties)
        return Program(self.name, self.treaties + earlier, len(earlier))

    @property
    def bought(self) -> tuple[Treaty, ...]:
        """Its treaties, bar those in force already."""
        return self.treaties[: len(self.treaties) - self.in_force]

    @property
    def owner(self) -> str:
        """Whose treaties they are, as a message says it."""
        return f"program '{self.name}'" if self.name else "the portfolio"

    @property
    def risk_load(self) -> float:
        return sum(treaty.risk_load for treaty in self.bought)

    @cached_property
    def stages(self) -> list[Stage]:
        """In inuring order."""
        return _stages(self.treaties)

    @cached_property
    def net_claims(self) -> dict[Lines, NetClaims]:
        """For each set of lines that the same treaties cover, what those see of one claim."""
        return {
            lines: NetClaims.of([{k: s[k] for k in s if k in covers} for s in self.stages])
            for covers, lines in _by_covers(self.treaties).items()
        }

    def cede(self, subject: Subject, flow: CashFlow) -> list[TreatyAccount]:
        """The account of each treaty bought, before any profit share."""
        if not self.treaties:
            return []
        accounts = {
            each.position: self.treaties[each.position].cede(
                each.in_layer, subject, flow, each.size
            )[1]
            for each in self._recoveries(Cession(subject, list(self.net_claims.items())))
        }
        return [accounts[position] for position in range(len(self.bought))]

    def retained(self, subject: Years) -> Floats:
        """[line, scenario]: the ultimate gross loss, less recoveries, plus reinstatement premiums.

        Each of those is shared among the lines in proportion to what they put into the cover. For
        the book without some lines or copies, pass `subject.keeping(shares)`.
        """
        claims = {line: own for lines, own in self.net_claims.items() for line in lines}
        parts = [(frozenset([n]), claims.get(n, _UNCOVERED)) for n in range(len(subject.losses))]
        cession = Cession(ultimate := subject.ultimate, parts)
        reinstating = np.zeros(cession.left.shape)
        for each in self._recoveries(cession):
            if any((treaty := self.treaties[each.position]).reinstatements or ()):
                due = treaty.reinstatement_premium(each.in_layer, ultimate)
                reinstating[each.parts] += each.shares * due
        return (cession.left + reinstating)[:, 0]

    def unlimited_share(self, line: int) -> float:
        """The share ceded of a loss on this line that grows without bound."""
        kept = 1.0
        for stage in self.stages:
            kept *= 1 - sum(t.unlimited_share for t in stage.values() if line in t.lines)
        return 1.0 if kept < SHARE_ROUNDING else 1 - kept

    def _recoveries(self, cession: Cession) -> Iterator[Recovery]:
        """Covers on different sets of lines overlap in ways that only the scenarios show."""
        subject, ceded = cession.subject, np.zeros(1)
        last = max((t.stage for t in self.treaties if t.per_occurrence), default=-np.inf)
        for stage in self.stages:
            on_events, on_years = (_straddling(stage, basis) for basis in (True, False))
            is_last = next(iter(stage.values())).stage >= last and not on_events
            for each in cession.through(stage, is_last):
                ceded = ceded + each.recovered[-1]
                yield each
            if on_events and cession.overpays_an_occurrence:
                raise self._excess(on_events, "of some events cede more than the loss")
            if on_years:
                lines = frozenset().union(*self.net_claims)
                gross = sum(np.abs(subject.paid(frozenset([line]))[-1]) for line in lines)
                if np.any(ceded > gross * (1 + SHARE_ROUNDING)):
                    raise self._excess(on_years, "in some scenarios cede more than the loss")

    def _refuse_order(self) -> None:
        """What an aggregate cover leaves of one claim is undefined, unless it is a fixed share."""
        numbered = list(enumerate(self.treaties))
        annual = [(k, t) for k, t in numbered if not (t.per_occurrence or t.is_quota_share)]
        for k, later in numbered:
            for j, earlier in annual if later.per_occurrence else ():
                if k < len(self.bought) <= j and earlier.lines & later.lines:
                    raise self._refusal(
                        f"treaty {k} is per occurrence, but comes after the portfolio's aggregate "
                        f"treaty {j - len(self.bought)} on the same lines. Only a plain quota "
                        "share can come before an occurrence treaty: move that one to a program.",
                        *(k, "basis"),
                    )
                if max(j, k) < len(self.bought) and earlier.stage <= later.stage:
                    raise self._refusal(
                        f"treaty {k} is per occurrence, with inuring {later.stage}, but aggregate "
                        f"treaty {j} has inuring {earlier.stage}. Only a plain quota share can "
                        f"come before or beside an occurrence treaty: give treaty {j} an "
                        f"`inuring` above {later.stage}.",
                        *(k, "inuring"),
                    )

    def _refuse_overlap(self, stage: Stage) -> None:
        """Refuse a stage that cedes more than the whole of any slice of loss.

        Treaties on the very same claims layer may take turns over the year, as a back-up cover
        does, so each such set counts for the most that it takes at any one time. A quota share
        takes its share of every slice of every claim.
        """
        annual: dict[tuple[Lines, Band | None], list[Placement]] = defaultdict(list)
        per_claim: dict[int, list[Placement]] = defaultdict(list)
        for position, treaty in stage.items():
            layer, cover = treaty.layer, treaty.annual_cover
            if not treaty.per_occurrence:
                cover = Band(layer.attachment + cover.attachment, cover.limit)
            key = treaty.lines, layer if treaty.per_occurrence else None
            annual[key].append((cover, treaty.share, [position]))
            for line in treaty.lines if treaty.is_quota_share else ():
                per_claim[line].append((Band(), treaty.share, [position]))
        for (lines, claims_layer), placements in annual.items():
            share, positions = self._most_ceded(placements)
            for line in lines if claims_layer else ():
                per_claim[line].append((claims_layer or Band(), share, positions))
        for placements in per_claim.values():
            self._most_ceded(placements)

    def _most_ceded(self, placements: list[Placement]) -> tuple[float, list[int]]:
        """The greatest share ceded of any slice, and the treaties that take it."""
        most: tuple[float, list[int]] = 0.0, []
        for bottom in sorted({band.attachment for band, _, _ in placements}):
            over = [p for p in placements if p[0][0] <= bottom < p[0].top * (1 - SHARE_ROUNDING)]
            share, positions = sum(p[1] for p in over), sorted(k for p in over for k in p[2])
            if share > 1 + SHARE_ROUNDING:
                excess = (
                    f"cede more than the loss just above {bottom:.12g}: {100 * share:.6g}% of it"
                )
                raise self._excess(positions, excess)
            most = max(most, (share, positions))
        return most

    def _excess(self, positions: list[int], what: str) -> ModelError:
        return self._refusal(
            f"treaties {_listed(positions)} overlap and {what}. Treaties with the same `inuring` "
            "see the same loss: move an attachment, lower a share, or let one inure later.",
            positions[-1],
        )

    def _refusal(self, message: str, *location: str | int) -> ModelError:
        return ModelError(f"In {self.owner}, {message}", "treaties", *location)


def placed(programs: Sequence[Program]) -> list[tuple[tuple[str | int, ...], int, Program]]:
    """Each with its place in the request and in this list. A portfolio's own treaties, which are
    listed last, come first, so that a fault in them is found there and not in a later program."""
    places = [(("programs", k) if p.name else ("portfolio",), k, p) for k, p in enumerate(programs)]
    return sorted(places, key=lambda place: bool(place[2].name))


def _stages(treaties: tuple[Treaty, ...]) -> list[Stage]:
    return [
        {k: treaty for k, treaty in enumerate(treaties) if treaty.stage == number and treaty.lines}
        for number in sorted({treaty.stage for treaty in treaties if treaty.lines})
    ]


def _by_covers(treaties: Iterable[Treaty]) -> dict[tuple[int, ...], Lines]:
    """The covered lines, by the positions of the treaties that cover them."""
    covers: dict[int, list[int]] = defaultdict(list)
    for position, treaty in enumerate(treaties):
        for line in treaty.lines:
            covers[line].append(position)
    alike: dict[tuple[int, ...], set[int]] = defaultdict(set)
    for line in sorted(covers):
        alike[tuple(covers[line])].add(line)
    return {positions: frozenset(lines) for positions, lines in alike.items()}


def _with_subject_premiums(treaties: tuple[Treaty, ...]) -> tuple[Treaty, ...]:
    """Each treaty, told what share of its lines' premium the quota shares before it take."""
    ceded: list[list[tuple[Lines, float]]] = [[] for _ in treaties]
    stages = _stages(treaties)
    for covers, lines in _by_covers(treaties).items():
        kept = 1.0
        for stage in stages:
            own = [k for k in covers if k in stage]
            for k in own if kept < 1 else ():
                ceded[k].append((lines, 1 - kept))
            kept *= 1 - sum(stage[k].share for k in own if stage[k].is_quota_share)
    return tuple(replace(t, ceded_before=tuple(c)) for t, c in zip(treaties, ceded, strict=True))


def _straddling(stage: Stage, per_occurrence: bool) -> list[int]:
    """The treaties on one basis that have some lines in common with another, but not all."""
    covers = {k: t.lines for k, t in stage.items() if t.per_occurrence == per_occurrence}
    sets = set(covers.values())
    return [k for k, lines in covers.items() if any(lines & s for s in sets - {lines})]


def _listed(positions: Iterable[int]) -> str:
    return " and ".join(map(str, positions))
