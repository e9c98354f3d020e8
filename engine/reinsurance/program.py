"""Treaties bought together."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats
from engine.errors import ModelError
from engine.reinsurance.cash_flow import Account, CashFlow
from engine.reinsurance.subject import Band, Lines, Subject
from engine.reinsurance.treaty import Treaty

_ROUNDING = 1e-9

Placement = tuple[Band, float, list[int]]
"""A band of loss, the share of it that is ceded, and the treaties that take it."""


@dataclass(frozen=True)
class Program:
    """Treaties on one basis all see the same loss. Aggregate ones see it net of occurrence ones."""

    name: str
    treaties: tuple[Treaty, ...]

    def __post_init__(self) -> None:
        """Refuse a program that cedes more than the whole of any slice of loss.

        Treaties on the very same claims layer may take turns over the year, as a back-up cover
        does, so each such set counts for the most that it takes at any one time.
        """
        annual: dict[tuple[Lines, Band | None], list[Placement]] = defaultdict(list)
        for position, treaty in enumerate(self.treaties):
            layer, cover = treaty.layer, treaty.annual_cover
            if not treaty.per_occurrence:
                cover = Band(layer.attachment + cover.attachment, cover.limit)
            key = treaty.lines, layer if treaty.per_occurrence else None
            annual[key].append((cover, treaty.share, [position]))
        per_claim: dict[int, list[Placement]] = defaultdict(list)
        for (lines, claims_layer), placements in annual.items():
            share, positions = self._most_ceded(placements)
            for line in lines if claims_layer else ():
                per_claim[line].append((claims_layer or Band(), share, positions))
        for placements in per_claim.values():
            self._most_ceded(placements)

    @property
    def risk_load(self) -> float:
        return sum(treaty.risk_load for treaty in self.treaties)

    def cede(self, subject: Subject, flow: CashFlow) -> list[Account]:
        """Each treaty's account, before any profit share."""
        accounts: dict[int, Account] = {}
        inuring: list[tuple[Treaty, Floats]] = []
        for position, treaty in sorted(enumerate(self.treaties), key=_occurrence_first):
            if treaty.per_occurrence:
                in_layer, size = subject.paid_in(treaty.layer, treaty.lines), np.zeros(1)
            else:
                size = subject.size(treaty.lines)
                in_layer = treaty.layer.part_of(_net_paid(subject, treaty.lines, inuring), size)
            recovered, accounts[position] = treaty.cede(in_layer, subject, flow, size)
            if treaty.per_occurrence:
                inuring.append((treaty, recovered))
        ceded = [accounts[position] for position in range(len(self.treaties))]
        self._refuse_excess(subject, ceded)
        return ceded

    def unlimited_share(self, line: int) -> float:
        """The share ceded of a loss on this line that grows without bound."""
        kept = 1.0
        for basis in (True, False):
            covers = [t for t in self.treaties if t.per_occurrence == basis and line in t.lines]
            kept *= 1 - sum(treaty.unlimited_share for treaty in covers)
        return 1.0 if kept < _ROUNDING else 1 - kept

    def _most_ceded(self, placements: list[Placement]) -> tuple[float, list[int]]:
        """The greatest share ceded of any slice, and the treaties that take it."""
        most: tuple[float, list[int]] = 0.0, []
        for bottom in sorted({band.attachment for band, _, _ in placements}):
            over = [p for p in placements if p[0].attachment <= bottom < p[0].top * (1 - _ROUNDING)]
            share, positions = sum(p[1] for p in over), sorted(k for p in over for k in p[2])
            if share > 1 + _ROUNDING:
                raise ModelError(
                    f"In program '{self.name}', treaties {_listed(positions)} overlap and cede "
                    f"{100 * share:.6g}% of the loss just above {bottom:.12g}. Treaties on one "
                    "basis see the same loss: move an attachment or lower a share.",
                    "treaties",
                    positions[-1],
                )
            most = max(most, (share, positions))
        return most

    def _refuse_excess(self, subject: Subject, accounts: list[Account]) -> None:
        """Aggregate covers on different sets of lines overlap in ways that only scenarios show."""
        covers = {k: t.lines for k, t in enumerate(self.treaties) if not t.per_occurrence}
        sets = set(covers.values())
        shared = [k for k, lines in covers.items() if any(lines & s for s in sets - {lines})]
        if not shared:
            return
        lines = frozenset().union(*(treaty.lines for treaty in self.treaties))
        gross = sum(np.abs(subject.paid(frozenset([line]))[-1]) for line in lines)
        if np.any(sum(account.loss for account in accounts) > gross * (1 + _ROUNDING)):
            raise ModelError(
                f"In program '{self.name}', treaties {_listed(shared)} overlap and in some "
                "scenarios cede more than the loss. Move an attachment or lower a share.",
                "treaties",
                shared[-1],
            )


def _occurrence_first(item: tuple[int, Treaty]) -> bool:
    return not item[1].per_occurrence


def _net_paid(subject: Subject, lines: Lines, inuring: list[tuple[Treaty, Floats]]) -> Floats:
    """Loss to date less occurrence recoveries, which lines share as they shared the layer."""
    paid = subject.paid(lines)
    for treaty, recovered in inuring:
        if treaty.lines <= lines:
            paid = paid - recovered
        elif common := treaty.lines & lines:
            whole = subject.paid_in(treaty.layer, treaty.lines)
            part = subject.paid_in(treaty.layer, common) / np.where(whole > 0, whole, 1.0)
            paid = paid - recovered * part
    return paid


def _listed(positions: Iterable[int]) -> str:
    return " and ".join(map(str, positions))
