"""A party's position: the rows of Exhibit 1 of the stochastic dominance paper."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, floats
from engine.capital.criteria import PolicyholderDeficit
from engine.distributions.discrete import Discrete
from engine.reinsurance.cash_flow import Account, CashFlow
from engine.reinsurance.ledger import Ledger
from engine.reinsurance.study import Party
from engine.sobol import half_width


class Rows(NamedTuple):
    """A figure that does not exist is NaN."""

    expected_loss: float
    loss_std_dev: float
    loss_99: float
    present_loss: float
    present_loss_std_dev: float
    expected_premium: float
    present_premium: float
    present_premium_std_dev: float
    present_expense: float
    loss_ratio: float
    present_loss_ratio: float
    assets: float
    npv: float
    npv_std_dev: float


_NEED_A_MEAN = (
    "expected_loss",
    "present_loss",
    "loss_ratio",
    "present_loss_ratio",
    "assets",
    "npv",
)
_NEED_A_VARIANCE = ("loss_std_dev", "present_loss_std_dev", "npv_std_dev")


class Position(NamedTuple):
    rows: Rows
    npv_quantiles: Floats


@dataclass(frozen=True, eq=False)
class Exhibit:
    ledger: Ledger
    flow: CashFlow
    probabilities: Floats
    epd_threshold: float

    def position(self, party: Party) -> tuple[Position, Position | None]:
        """The figures, and their 95% half-widths if they were simulated.

        A sample has every moment, so those that the model lacks are struck out.
        """
        absent = (_NEED_A_MEAN if party.tail_index <= 1 else ()) + (
            _NEED_A_VARIANCE if party.tail_index <= 2 else ()
        )

        def unpacked(figures: Floats) -> Position:
            rows = Rows(*figures[: len(Rows._fields)].tolist())
            return Position(rows._replace(**dict.fromkeys(absent, np.nan)), figures[len(rows) :])

        position = unpacked(self._figures(party.account))
        if not self.ledger.scrambles:
            return position, None
        estimates = [self._figures(party.account[part]) for part in self.ledger.scrambles]
        return position, unpacked(half_width(np.array(estimates)))

    def _figures(self, account: Account) -> Floats:
        weights = self.ledger.weights
        loss, npv = Discrete(account.loss, weights), self.flow.npv(account, weights)
        rows = Rows(
            *self._mean_and_std_dev(account.loss),
            float(loss.quantile(0.99)),
            *self._mean_and_std_dev(account.present_loss),
            self._mean(account.premium),
            *self._mean_and_std_dev(account.present_premium),
            self._mean(account.present_expense),
            self._mean_ratio(account.loss, account.premium),
            self._mean_ratio(account.present_loss, account.present_premium),
            self._assets(loss),
            *self._mean_and_std_dev(npv),
        )
        return np.concatenate([floats(rows), Discrete(npv, weights).quantile(self.probabilities)])

    def _mean(self, amounts: Floats) -> float:
        """Taken about the first amount, so that a fixed one comes back exactly."""
        return float(amounts[0] + np.average(amounts - amounts[0], weights=self.ledger.weights))

    def _mean_and_std_dev(self, amounts: Floats) -> tuple[float, float]:
        mean = self._mean(amounts)
        return mean, float(np.sqrt(np.average((amounts - mean) ** 2, weights=self.ledger.weights)))

    def _mean_ratio(self, loss: Floats, premium: Floats) -> float:
        """No loss is a ratio of 0 whatever the premium; a loss on no premium has none."""
        earning = premium > 1e-100
        if np.any(loss[~earning]):
            return np.nan
        return self._mean(loss / np.where(earning, premium, 1.0))

    def _assets(self, loss: Discrete) -> float:
        if loss.moments.mean <= 0:
            return 0.0 if loss.support == (0, 0) else np.nan
        return float(PolicyholderDeficit(self.epd_threshold).assets(loss))
