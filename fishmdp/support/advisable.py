"""``assessment.advice()``, for a layer that may not import the studies."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar


class Advisable:
    """A result that can give advice. The package hands in the code for that when imported."""

    _advise: ClassVar[Callable[..., Any]]

    def advice(self, **options: Any) -> Any:
        """Return the options for next year's catch, each with its value and its risk.

        Parameters
        ----------
        **options
            The manual's page on advice lists them.

        Returns
        -------
        Advice
        """
        return Advisable._advise(self, **options)
