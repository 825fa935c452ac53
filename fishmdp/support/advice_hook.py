"""``assessment.advice()``, for a layer that may not import the studies."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar


class Advisable:
    """A result that can give advice. The package hands in the code for that when imported."""

    _advise: ClassVar[Callable[..., Any]]

    def advice(
        self,
        *,
        risk: float = 0.05,
        years: int = 30,
        price: float = 1,
        discount_rate: float = 0.05,
        seed: int = 0,
    ) -> Any:
        """Return next year's quota, beside other options with their values and risks.

        The quota is Fmsy times the stock, less where the stock is low or uncertain, with a limit on
        its rise. Every option is simulated over the same draws of the parameters and of next year's
        stock. If the fit is rejected, the quota is only a ceiling and nothing is simulated. No
        argument moves the quota.

        Parameters
        ----------
        risk : float
            The cap that the options are held against: on each year's probability of a stock below
            Blim, which is 0.3 Bmsy.
        years : int
            The span of the risk and the mean catch.
        price, discount_rate : float
            As for ``model``.
        seed : int

        Returns
        -------
        Advice
        """
        return Advisable._advise(self, risk, years, price, discount_rate, seed)
