"""The exact value of a policy on the true state."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from fishmdp.analysis.closed_loop import ClosedLoop
from fishmdp.analysis.start import uncertain_start
from fishmdp.analysis.verification.values import verify_value
from fishmdp.discretize.factor_store import FactorStore
from fishmdp.discretize.quadrature.integration import Integration
from fishmdp.mdp.grids import look_up, points_of
from fishmdp.mdp.policy import Policy, year_row
from fishmdp.model.diffusion import Diffusion
from fishmdp.model.discrete_time import Model
from fishmdp.support.errors import GridWarning, warn
from fishmdp.support.findings import Verification, Verified
from fishmdp.support.plottable import Plottable, keeps_warnings
from fishmdp.support.types import PathLike

if TYPE_CHECKING:
    import pandas as pd


class Evaluation(Plottable, Verified):
    """What a policy earns; made by `evaluate`.

    Attributes
    ----------
    value : numpy.ndarray
        The expected discounted reward from each true state of the grid, in the first year.
    model : Model or Diffusion
    checks, findings
        Of the value from the model's ``start``.
    """

    def __init__(self, loop: ClosedLoop, verification: Verification | None = None) -> None:
        self._verification = verification or Verification()
        self.model, self._values, self._years = loop.model, loop.values, loop.horizon
        self.value = self._values[0]

    def __repr__(self) -> str:
        return f"<Evaluation: the true value of a policy in {self.model!r}>"

    def value_at(self, /, *, year: Any = 0, **state: ArrayLike) -> Any:
        """Interpolate the value at a true state; takes the arguments of `Solution.value_at`.

        Returns
        -------
        float or numpy.ndarray
        """
        values = self._values[year_row(year, self._years)]
        value = look_up(self.model.states, values, state, "value_at")
        return self.model._value_where_ended(value, state)  # noqa: SLF001

    def to_frame(self) -> pd.DataFrame:
        """Return a table of the true states and their ``true_value``.

        Returns
        -------
        pandas.DataFrame
        """
        import pandas as pd

        return pd.DataFrame(points_of(self.model.states) | {"true_value": self.value})


@keeps_warnings
def evaluate(
    model: Model | Diffusion,
    policy: Policy,
    *,
    cache: PathLike | None = None,
    integration: Integration | None = None,
    verify: bool = True,
) -> Evaluation:
    """Compute what a policy earns from each true state, exactly on the model's grid.

    The policy sees only measurements, and the fleet carries out its actions with error, as the
    model says. It takes one linear solve, or one backward pass with a horizon.

    Parameters
    ----------
    model : Model or Diffusion
        The world in which the policy is run.
    policy : Solution, Rule, Plan or another policy
        It may come from another model or grid.
    cache, integration : optional
        As for `build`.
    verify : bool
        Hold the value from the model's ``start`` against a simulation off the grid, and warn if
        that contradicts it.

    Returns
    -------
    Evaluation
    """
    loop = ClosedLoop(model, policy, FactorStore(cache, remember=True), integration)
    if not verify:
        return Evaluation(loop)
    start, is_own = (
        uncertain_start(model, None, inside=False),
        getattr(policy, "model", None) is model,
    )
    verification = verify_value(loop, start, is_optimised=is_own)
    for missed in loop.step().missed_barriers:
        warn(missed, GridWarning)
    verification.warn()
    return Evaluation(loop, verification)
