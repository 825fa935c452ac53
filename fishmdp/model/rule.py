"""Harvest rules that users write."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from fishmdp.mdp.policy import DecisionRule, ModelView, Policy
from fishmdp.model.formulas.formula import Formula, FormulaLike
from fishmdp.support.errors import ModelError
from fishmdp.support.types import Array


class Rule(Policy):
    """A harvest rule; it goes wherever a `Solution` goes as a policy.

    Parameters
    ----------
    **actions : formula
        For each action, a formula of the states as the manager sees them and of the model's
        parameters. The result need not lie on the action's grid.

    Examples
    --------
    >>> Rule(quota="max(stock - 47.5, 0)")
    Rule(quota='max(stock - 47.5, 0)')
    """

    def __init__(self, /, **actions: FormulaLike) -> None:
        if not actions:
            raise ModelError("the rule is empty; write one such as Rule(quota='0.2 * stock')")
        for name, given in actions.items():
            Formula(f"Rule: {name}", given, None)
        self._actions, self._rule = actions, _WrittenRule(actions)

    def __repr__(self) -> str:
        return f"Rule({', '.join(f'{name}={given!r}' for name, given in self._actions.items())})"


class _WrittenRule(DecisionRule):
    written = True

    def __init__(self, formulas: Mapping[str, Any]) -> None:
        self.formulas = formulas

    def decide(self, seen: Mapping[str, Array], year: int, model: ModelView) -> dict[str, Array]:
        return model.rule_values(self.formulas, seen)
