"""`track`: what to believe about the true state, given a history."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fishmdp.analysis.distribution import Distribution
from fishmdp.analysis.start import StartLike, start_shares
from fishmdp.discretize.build import check_integration
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.model.discrete_time import Model
from fishmdp.planning.bayes_filter import BayesFilter, Filtered
from fishmdp.planning.history import History, history_of
from fishmdp.planning.scenarios import Among, candidates
from fishmdp.support.plottable import Plottable, keeps_warnings
from fishmdp.support.types import PathLike

if TYPE_CHECKING:
    import pandas as pd


class Track(Plottable):
    """The beliefs along a history; made by `track`.

    Attributes
    ----------
    belief : Distribution
        Of the true state, after the last measurement.
    log_likelihood : float
        The log of the density of all measurements; ``-inf`` if one was impossible.
    weights : dict of float, or None
        With ``among``, the probability of each scenario after the last measurement.
    model : Model
    """

    def __init__(self, model: Model, history: History, beliefs: Filtered, names: list[str]) -> None:
        self.model, self._history, self._beliefs, self._names = model, history, beliefs, names
        last = beliefs.posteriors[-1]
        self.belief = Distribution(model, last.sum(axis=0), f"Belief in year {history.years[-1]}")
        self.log_likelihood = float(beliefs.log_likelihoods.sum())
        self.weights = dict(zip(names, last.sum(axis=1).tolist(), strict=True)) if names else None

    def __repr__(self) -> str:
        states = [
            f"{name} {self.belief.mean(name):.4g} (sd {self.belief.std(name):.3g})"
            for name in self.model.states
        ]
        weights = [f"{name} {weight:.0%}" for name, weight in (self.weights or {}).items()]
        return f"<Track: in year {self._history.years[-1]}, {', '.join(states + weights)}>"

    def to_frame(self) -> pd.DataFrame:
        """Return a row a year, of the history and the belief after that year's measurement.

        Returns
        -------
        pandas.DataFrame
            ``year``; for each state ``measured_<state>``, ``<state>_mean``, ``<state>_std``,
            ``<state>_5%`` and ``<state>_95%``; the actions; ``weight_<scenario>``; and that
            year's part of the ``log_likelihood``.
        """
        import pandas as pd

        history, posteriors = self._history, self._beliefs.posteriors
        beliefs = [Distribution(self.model, belief) for belief in posteriors.sum(axis=1)]
        table: dict[str, Any] = {"year": history.years}
        for name in self.model.states:
            low, high = np.transpose([belief.quantile(name, [0.05, 0.95]) for belief in beliefs])
            table[f"measured_{name}"] = history.measured[name]
            table[f"{name}_mean"] = [belief.mean(name) for belief in beliefs]
            table[f"{name}_std"] = [belief.std(name) for belief in beliefs]
            table |= {f"{name}_5%": low, f"{name}_95%": high}
        weights = {f"weight_{n}": posteriors[:, k].sum(axis=1) for k, n in enumerate(self._names)}
        return pd.DataFrame(
            table | history.actions | weights | {"log_likelihood": self._beliefs.log_likelihoods}
        )


@keeps_warnings
def track(
    model: Model,
    history: Any,
    start: StartLike = None,
    among: Among | None = None,
    *,
    cache: PathLike | None = None,
    integration: Integration | None = None,
    **options: str | None,
) -> Track:
    """Work out what to believe about the true state in each year, by the exact Bayes filter.

    Parameters
    ----------
    model : Model
    history : str, path, pandas.DataFrame or dict
        A row a year, with a column for each state as it was measured and for each action as it was
        chosen. A measurement may be empty, and so may the last row's action.
    start, among : optional
        What was known before the first measurement, as for `plan`.
    cache, integration : optional
        As for `build`.
    **options
        ``year``, ``sheet``, ``encoding`` and ``decimal``, as for `read_series`.

    Returns
    -------
    Track
    """
    possible = candidates(model, among)
    spec = possible.specs[0]
    read, shares = history_of(spec, history, options), start_shares(model, start)
    bayes = BayesFilter(possible, FactorStore(cache), check_integration(spec, integration))
    return Track(model, read, bayes.run(shares, read), possible.names)
