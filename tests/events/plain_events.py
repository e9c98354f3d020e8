"""Event-loss tables worked plainly: SciPy's distributions, a fine grid and one FFT."""

from collections import defaultdict

import numpy as np
from scipy import stats

POINTS, CELLS = 2**15, 8_000


def table(ids, rates, means, **columns):
    return {"events": {"ids": ids, "rates": rates, "means": means, **columns}}


def grouped(lines):
    """Each event's rate, its loss as a frozen distribution or a number, and its lines' parts."""
    rows = defaultdict(list)
    for index, line in enumerate(lines):
        own = line["events"]
        for k, event in enumerate(own["ids"]):
            spreads = [own.get(name, {k: 0})[k] for name in ("std_devs", "correlated_std_devs")]
            row = (index, own["rates"][k], own["means"][k], *spreads)
            rows[str(event)] += [(*row, own.get("exposures", {k: np.inf})[k])] * line.get(
                "copies", 1
            )
    for own in rows.values():
        indices, rates, means, alone, together, exposures = np.array(own).T
        mean, top = means.sum(), exposures.sum()
        variance = (np.sqrt((alone**2).sum()) + together.sum()) ** 2
        if variance == 0:
            loss = stats.rv_discrete(values=([mean], [1]))
        elif top == np.inf:
            loss = stats.gamma(mean**2 / variance, scale=variance / mean)
        elif (size := mean * (top - mean) / variance - 1) <= 0:
            loss = stats.rv_discrete(values=([0, top], [1 - mean / top, mean / top]))
        else:
            loss = stats.beta(size * mean / top, size * (1 - mean / top), scale=top)
        yield rates[0], loss, list(zip(indices.astype(int), means / mean, strict=True))


def payments(lines, parts, losses):
    """[lines, losses]: what each line pays of these losses of one event."""
    paid = np.zeros((len(lines), len(losses)))
    for index, part in parts:
        line = lines[index]
        own = np.clip(part * losses - line.get("deductible", 0), 0, line.get("limit", np.inf))
        paid[index] += own * line.get("share", 1)
    return paid


def net_of(treaties, paid):
    """What occurrence layers, one after another, leave of each line's payments, pro rata."""
    for treaty in treaties:
        own = [ord(name) - ord("a") for name in treaty.get("lines", [])] or slice(None)
        seen = paid[own].sum(axis=0)
        ceded = np.clip(seen - treaty["attachment"], 0, treaty.get("limit", np.inf))
        paid[own] *= 1 - treaty.get("share", 1) * ceded / seen.clip(min=1e-300)
    return paid


def _cells(loss):
    """Many losses with their probabilities."""
    if hasattr(loss, "xk"):
        return loss.xk.astype(float), loss.pk
    edges = np.linspace(0, loss.isf(1e-11), CELLS + 1)
    own, (a, *b), scale = loss.dist, loss.args, loss.kwds["scale"]
    masses = np.diff(loss.cdf(edges))
    sums = np.diff(own.cdf(edges, a + 1, *b, scale=scale)) * loss.mean()
    return np.clip(sums / masses.clip(min=1e-300), edges[:-1], edges[1:]), masses


def _on_grid(lines, treaties, loss, parts, step):
    """One occurrence's probability and each line's mean at every point, and the lines' products."""
    losses, masses = _cells(loss)
    paid = net_of(treaties, payments(lines, parts, losses))
    below, share = np.divmod(np.minimum(paid.sum(axis=0) / step, POINTS - 2), 1)
    points, shares = np.append(below, below + 1).astype(int), np.append(1 - share, share)
    rows = (np.tile(masses * own, 2) * shares for own in (1, *paid))
    return np.array([np.bincount(points, own, POINTS) for own in rows]), (paid * masses) @ paid.T


class Annual:
    """The year's total on a grid, with each line's mean at every point of it."""

    def __init__(self, lines, top, treaties=()):
        self.x = np.arange(POINTS) * (step := top / POINTS)
        rates = np.zeros((1 + len(lines), POINTS))
        self.covariance = np.zeros((len(lines), len(lines)))
        for rate, loss, parts in grouped(lines):
            rows, products = _on_grid(lines, treaties, loss, parts, step)
            rates += rate * rows
            self.covariance += rate * products
        transforms = np.fft.rfft(rates)
        total = np.exp(transforms[0] - rates[0].sum())
        self.masses, self.by_line = np.fft.irfft(total), np.fft.irfft(total * transforms[1:])
        self.means = rates[1:].sum(axis=1)

    def _worst(self, level):
        """The share of each point that lies in the worst 1 - level."""
        beyond = 1 - np.cumsum(self.masses)
        return np.clip((1 - level - beyond) / self.masses.clip(min=1e-300), 0, 1)

    def tvar_capital(self, level=0.99):
        return (self._worst(level) * self.masses) @ self.x / (1 - level) - self.means.sum()

    def euler(self, level=0.99):
        return self.by_line @ self._worst(level) / (1 - level) - self.means

    def percentile_layer(self, assets):
        """Each unit of the assets goes to the totals above it, and on to their lines pro rata."""
        widths = np.diff(np.minimum(self.x, assets), prepend=0)
        layers = np.cumsum(widths / np.cumsum(self.masses[::-1])[::-1].clip(min=1e-12))
        return self.by_line[:, 1:] @ (layers[1:] / self.x[1:]) - self.means

    def shares(self):
        """Of the TVaR capital, by allocation."""
        capital, covariances = self.tvar_capital(), self.covariance.sum(axis=1)
        return {
            "euler": self.euler(),
            "covariance": capital * covariances / covariances.sum(),
            "percentile_layer": self.percentile_layer(capital + self.means.sum()),
        }


class Yearly(Annual):
    """The same where each event occurs once, in the year that its rate names."""

    def __init__(self, lines, top, periods, treaties=()):
        self.x = np.arange(POINTS) * (step := top / POINTS)
        years = np.zeros((periods, 1 + len(lines), POINTS // 2 + 1), complex)
        years[:, 0], within = 1, 0
        for year, loss, parts in grouped(lines):
            rows, products = _on_grid(lines, treaties, loss, parts, step)
            within += products - np.outer(*[rows[1:].sum(axis=1)] * 2)
            own, sums = np.fft.rfft(rows), years[int(year)]
            sums[1:] = sums[1:] * own[0] + sums[0] * own[1:]
            sums[0] *= own[0]
        rows, means = np.fft.irfft(years.mean(axis=0)), years[:, 1:, 0].real
        self.masses, self.by_line, self.means = rows[0], rows[1:], means.mean(axis=0)
        self.covariance = within / periods + np.cov(means.T, ddof=0)


def simulated(lines, years, seed):
    """[lines, years], with each line's annual terms."""
    generator, annual = np.random.default_rng(seed), np.zeros((len(lines), years))
    for rate, loss, parts in grouped(lines):
        when = generator.integers(years, size=generator.poisson(rate * years))
        draws = loss.rvs(size=len(when), random_state=generator).astype(float)
        annual += [np.bincount(when, own, years) for own in payments(lines, parts, draws)]
    for row, line in zip(annual, lines, strict=True):
        row -= line.get("aggregate_deductible", 0)
        np.clip(row, 0, line.get("aggregate_limit", np.inf), out=row)
    return annual


def random_lines(generator, uncertain=True):
    """Two to four lines on some of eight events, with every kind of term."""
    rates, sizes = generator.lognormal(-3, 1, 8), generator.lognormal(5, 0.8, 8)
    lines = []
    for _ in range(generator.integers(2, 5)):
        ids = generator.choice(8, generator.integers(2, 7), replace=False)
        means = np.ceil(sizes[ids] * generator.lognormal(0, 0.5, len(ids)))
        columns = {
            name: (means * generator.uniform(low, high, len(ids))).round(2).tolist()
            for name, low, high, chance in (
                ("std_devs", 0.1, 1.2, 0.7 * uncertain),
                ("correlated_std_devs", 0.0, 0.6, 0.5 * uncertain),
                ("exposures", 1.5, 12, 0.85),
            )
            if generator.random() < chance
        }
        terms = {"deductible": 40, "limit": 350, "share": 0.5, "copies": 3}
        terms = {name: value for name, value in terms.items() if generator.random() < 0.3}
        lines.append(table(ids.tolist(), rates[ids].tolist(), means.tolist(), **columns) | terms)
    return lines


def without_one_copy(lines, index):
    fewer = lines[index] | {"copies": lines[index].get("copies", 1) - 1}
    return [*lines[:index], *[fewer] * (fewer["copies"] > 0), *lines[index + 1 :]]


def annual_terms(line, sums):
    """What a line's annual terms pay on one copy's sums, before its share."""
    return np.clip(
        sums - line.get("aggregate_deductible", 0), 0, line.get("aggregate_limit", np.inf)
    )


def enumerated(lines, most=12):
    """Certain events: each line's loss [lines, outcomes] and the probability of every combination
    of counts below `most`."""
    rates = {}
    for line in lines:
        rates |= dict(zip(line["events"]["ids"], line["events"]["rates"], strict=True))
    counts = np.indices([most] * len(rates)).reshape(len(rates), -1)
    masses = stats.poisson.pmf(counts, np.array([*rates.values()])[:, None]).prod(axis=0)
    losses = []
    for line in lines:
        means = dict(zip(line["events"]["ids"], line["events"]["means"], strict=True))
        each = np.array([means.get(event, 0) for event in rates]) - line.get("deductible", 0)
        sums = each.clip(0, line.get("limit", np.inf)) @ counts
        losses.append(annual_terms(line, sums) * line.get("share", 1) * line.get("copies", 1))
    return np.array(losses, float), masses


def by_count(lines, power=16, seed=0):
    """The same for any events. A year of one occurrence is each cell of each event's loss, and
    years of each greater count are 2^power Sobol points, fewer where they are rare, which favour
    large losses."""
    bare = [line | {"share": 1} for line in lines]
    events = [(rate, *_cells(loss), parts) for rate, loss, parts in grouped(lines)]
    paid = np.hstack([payments(bare, parts, losses) for _, losses, _, parts in events])
    paid /= np.array([[line.get("copies", 1)] for line in lines])
    rates = np.concatenate([rate * masses for rate, _, masses, _ in events])
    order, count = np.argsort(paid.sum(axis=0)), stats.poisson(rates.sum())
    drawn = rates * np.sqrt(paid.sum(axis=0) + paid.sum(axis=0) @ rates / rates.sum() / 4) + 1e-300
    sums, masses = [np.zeros((len(lines), 1)), paid], [[count.pmf(0)], rates * count.pmf(0)]
    for n in range(2, int(count.isf(1e-10)) + 1):
        fewer = int(min(np.log2(count.pmf(np.arange(2, 99)).max() / count.pmf(n)) / 2, 8))
        points = stats.qmc.Sobol(n, seed=seed).random_base2(power - fewer)
        cells = order[np.cumsum(drawn[order] / drawn.sum())[:-1].searchsorted(points)]
        weights = (rates[cells] / drawn[cells]).prod(axis=1)
        sums.append(paid[:, cells].sum(axis=2))
        masses.append(count.pmf(n) * weights / weights.sum())
    losses = [
        annual_terms(line, own) * line.get("share", 1) * line.get("copies", 1)
        for line, own in zip(lines, np.hstack(sums), strict=True)
    ]
    return np.array(losses), np.concatenate(masses)


class Outcomes:
    """Figures of each line's losses [lines, outcomes], which have these probabilities."""

    def __init__(self, losses, masses):
        self.losses, self.masses, self.totals = losses, masses, losses.sum(axis=0)
        self.means = losses @ masses
        order = np.argsort(self.totals)
        self._rising, self._cdf = self.totals[order], np.cumsum(masses[order])

    def quantile(self, level):
        return self._rising[self._cdf.searchsorted(level)]

    def euler(self, level=0.99):
        gaps = self.totals - self.quantile(level)
        above, at = self.masses * (gaps > 1e-9), self.masses * (abs(gaps) <= 1e-9)
        worst = above + at * (1 - level - above.sum()) / at.sum()
        return self.losses @ worst / (1 - level) - self.means

    def tvar_capital(self, level=0.99):
        return self.euler(level).sum()

    @property
    def covariance(self):
        return np.cov(self.losses, aweights=self.masses, ddof=0)
