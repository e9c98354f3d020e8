"""Ground-up, gross and net: several views of one loss, which must never be added together."""

import re
from itertools import combinations

import numpy as np

from engine.arrays import Flags, Floats
from engine.errors import ModelError
from service.tables import evidence, names
from service.tables.table import Column
from service.tables.wording import listed, spelt_list, vocabulary, words

_VIEWS = {
    word: view
    for view, spellings in {
        "ground up": "groundup fgu economic",
        "gross": "gross brutto brut brute bruts brutes bruto bruta brutos lordo",
        "net": "net netto nette nets nettes neto neta netos liquido",
        "retained": "retained retenido eigenbehalt conserve",
        "ceded": "ceded cede cedee cedes cedido cedida ceduto zediert recovery recoveries",
        "insured": "insured",
        "paid": "paid",
        "incurred": "incurred reported",
        "ultimate": "ultimate",
    }.items()
    for word in spellings.split()
}
CODES = vocabulary(
    """gu gr gul il ri rl rp rg cl nt pre post before after vor nach avant apres antes despues max
    maximum largest occ occurrence oep aep agg aggregate capped limited discounted undiscounted"""
)
"""Words that often mark a view, but may be a state or a country, so the figures must agree."""
_SILENT = names.TOTALS | vocabulary("of de annual value reinsurance event xl qs")
_MOST_COLUMNS = 40
"""Every pair is compared, so a wider table is judged by its names alone."""
_MATCHES = 4
_SHARE = 0.25
"""A pattern must hold at so many sizes of loss, and in this share of the rows with one."""
_DIGITS = 100
"""Figures with fewer steps than this between 0 and their size agree too often by chance."""
_RATIO_ERROR = 2e-3
"""What rounding leaves in a ratio that is found from figures of three digits."""
_CLOSE = 0.7
"""The correlation that bears out a name. Lines that share only a market seldom reach it."""


def _parts(text: str) -> tuple[str, frozenset[str]]:
    """The view that a text names, if any, and its other words."""
    joined = " ".join(words(re.sub(r"[][()]", " ", text))).replace("ground up", "groundup")
    found = [word if word in _VIEWS else names.without_loss(word) for word in joined.split()]
    view = " ".join(sorted(_VIEWS[word] for word in found if word in _VIEWS))
    return view, frozenset(found).difference(_VIEWS, _SILENT, [""])


def view_of(text: str) -> str:
    return _parts(text)[0]


def stem_of(text: str) -> frozenset[str]:
    return _parts(text)[1]


def named_views(texts: list[str]) -> list[int]:
    """Which texts name one thing in different views: 'Gross Motor' and 'Net Motor', or 'Net'."""
    parts = [_parts(text) for text in texts]
    by_stem: dict[frozenset[str], set[str]] = {}
    for view, stem in parts:
        by_stem.setdefault(stem, set()).add(view)
    whole = by_stem.get(frozenset(), set()) - {""}
    every = {view for view, _ in parts} - {""}
    return [
        index
        for index, (view, stem) in enumerate(parts)
        if len(by_stem[stem]) > 1 or (view and whole and len(every) > 1)
    ]


def check_named_views(columns: list[Column]) -> None:
    """Ask which view is meant. Recoveries written as negative amounts are meant to be added."""
    columns = [column for column in columns if column.heading and evidence.sample(column).max() > 0]
    views = [columns[index] for index in named_views([column.heading for column in columns])]
    for column in views:
        column.numbers()  # a bad cell is the first thing to mend
    if len(views) > 1 and (len(views[0].rows) >= evidence.ENOUGH_ROWS or _are_related(views)):
        raise _question(views, columns, by_name=True)


def _are_related(columns: list[Column]) -> bool:
    """Whether a few rows bear out the names: some column stays below another, or follows it."""
    pairs = combinations(map(evidence.sample, columns[:_MOST_COLUMNS]), 2)
    return any((a >= b).all() or (a <= b).all() or _are_close(a, b) for a, b in pairs)


def are_nested(first: Floats, second: Floats) -> bool:
    """Whether one series never exceeds the other, and follows it closely."""
    is_below = (first >= second).all() or (first <= second).all()
    return len(first) >= evidence.ENOUGH_ROWS and bool(is_below) and _are_close(first, second)


def _are_close(first: Floats, second: Floats) -> bool:
    """Whether two series rise together, by rank, so that a limit on one does not hide it."""
    ranks = [np.unique(series, return_inverse=True)[1] for series in (first, second)]
    return all(rank.any() for rank in ranks) and bool(
        np.corrcoef(ranks[0], ranks[1])[0, 1] >= _CLOSE
    )


def check_nested_views(columns: list[Column]) -> None:
    """Ask about columns of which one never exceeds another, and follows it as only a view would."""
    if len(columns) > _MOST_COLUMNS:
        return
    figures = {column: evidence.sample(column) for column in columns}
    found: set[Column] = set()
    for pair in combinations(columns, 2):
        upper, lower = sorted(pair, key=lambda column: -figures[column].sum())
        above, below = figures[upper], figures[lower]
        is_nested = (above >= below).all() and (above > below).any() and below.min() >= 0
        if is_nested and np.ptp(below) and _is_view(upper, lower, above, below):
            found |= {upper, lower}
    if found:
        views = [c for c in columns if c in found or _is_another_view(c, figures, found)]
        raise _question(views, columns, by_name=False)


def _is_another_view(column: Column, figures: dict[Column, Floats], found: set[Column]) -> bool:
    """Beside known views, a name that hints at one needs only to stay below or above another."""
    view, stem = _parts(column.heading)
    own, others = figures[column], (figures[other] for other in found)
    is_nested = any((own <= other).all() or (own >= other).all() for other in others)
    hints = bool(view) + bool(stem & CODES)  # a class of business in the name takes one back
    return is_nested and hints > names.is_line(" ".join(stem - CODES))


def _is_view(upper: Column, lower: Column, above: Floats, below: Floats) -> bool:
    first, second = (_parts(column.heading)[1] for column in (upper, lower))
    shared = sorted((first - CODES, second - CODES), key=len)
    is_hinted = bool((first ^ second) & CODES) and (
        shared[0] == shared[1] or frozenset() < shared[0] < shared[1]
    )
    is_hinted |= any(
        view and not stem for view, stem in map(_parts, (upper.heading, lower.heading))
    )
    if is_hinted and _are_close(above, below):
        return True
    if names.is_line(" ".join(first - second)) and names.is_line(" ".join(second - first)):
        return False
    if len(above) < evidence.ENOUGH_ROWS or not _is_fine(above):
        return False
    # A deductible leaves one gap in many rows, and a layer that is not reached leaves none.
    gaps = np.round(above - below, 2 if above.max() > _DIGITS else 6)
    values, counts = np.unique(gaps[below > 0], return_counts=True)
    if _is_pattern(above, (gaps == values[counts.argmax()]) & (below > 0), below):
        return True
    # A share leaves one ratio, up to rounding, in the rows below any limit.
    uncapped = (below > 0) & (below < below.max())
    if not uncapped.any():
        return False
    ratio = np.median(below[uncapped] / above[uncapped])
    rounding = 0.5 if lower.is_whole else 0.0
    is_share = np.abs(below - ratio * above) <= rounding + _RATIO_ERROR * below
    is_capped = np.count_nonzero(below == below.max()) > 1 and _is_function(above, below)
    # With no limit, lines called A and B may be in proportion by design.
    is_lettered = all(len(re.sub(r"\d|line", "", column.key)) < 2 for column in (upper, lower))
    if is_capped and not evidence.moves_with(np.arange(len(above), dtype=float), above):
        return len(np.unique(below)) >= _MATCHES
    return _is_pattern(above, is_share & (below > _DIGITS * rounding), below) and (
        is_capped or (bool(is_share.all()) and not is_lettered)
    )


def _is_function(above: Floats, below: Floats) -> bool:
    """Whether the lower figure is fixed by the upper, and rises with it."""
    order = np.argsort(above)
    rises, steps = np.diff(above[order]) > 0, np.diff(below[order])
    return bool((steps >= 0).all() and not steps[~rises].any())


def _is_fine(values: Floats) -> bool:
    """Whether figures have enough digits, and enough disorder, for a match to mean something."""
    if evidence.is_arithmetic(np.sort(values)):
        return False
    if (values % 1).any() or values.max() >= 2**53:
        return True
    return bool(np.median(values[values > 0]) >= _DIGITS * np.gcd.reduce(values.astype(np.int64)))


def _is_pattern(above: Floats, matches: Flags, below: Floats) -> bool:
    """Whether a good share of the rows with a loss match, at losses of quite different sizes."""
    matched = np.unique(above[matches])
    enough = len(matched) >= max(_MATCHES, _SHARE * np.count_nonzero(below))
    return enough and bool(matched[-1] >= 1.5 * matched[0])


def _question(views: list[Column], columns: list[Column], by_name: bool) -> ModelError:
    """Each choice holds one view, and any column that is a view of nothing."""
    groups: dict[str, list[Column]] = {}
    viewed = set(views)
    why = "by their names" if by_name else "since one follows another in every row"
    for column in views:
        groups.setdefault(view_of(column.heading) if by_name else column.name, []).append(column)
    rest = [c for c in columns if c not in viewed and c.key not in names.TOTALS]
    choices = []
    for group in list(groups.values())[:4]:
        parts = [column for column in group if _parts(column.heading)[1]]
        is_whole = by_name and not parts
        chosen = set(group[:1] if is_whole else (parts or group) + rest)
        choices.append(f"columns={spelt_list(c.name for c in columns if c in chosen)}")
    return ModelError(
        f"Columns {listed((column.name for column in views), 6)} seem to be views of one loss, "
        f"{why}, and adding them would count it more than once. Pick one, with "
        f"{' or '.join(choices)}. If they are separate lines, name them all in columns=.",
        "query",
        "columns",
    )
