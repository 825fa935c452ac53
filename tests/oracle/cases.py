"""A model as plain data, and the same model written in other ways."""

import dataclasses
from dataclasses import dataclass, field, replace

from oracle.formulas import substitute


@dataclass(frozen=True)
class Shock:
    """A family and its arguments, which are numbers or formulas.

    A family in capitals is one of fishmdp's. Any other is a name in `scipy.stats`, and its
    arguments are its shapes, then `loc` and `scale`.
    """

    family: str
    arguments: tuple

    def __repr__(self):
        return f"{self.family}({', '.join(map(repr, self.arguments))})"

    def map(self, change):
        """The shock with `change` applied to each formula among its arguments."""

        def changed(argument):
            if isinstance(argument, tuple):
                return tuple(map(changed, argument))
            if isinstance(argument, str) and argument != "median":
                return change(argument)
            return argument

        return Shock(self.family, changed(self.arguments))


@dataclass
class Case:
    """The arguments of a `Model`, with formulas as text. The stock is x and the action is q."""

    states: dict
    actions: dict
    next: dict
    reward: str
    shocks: dict = field(default_factory=dict)
    define: dict = field(default_factory=dict)
    parameters: dict = field(default_factory=dict)
    correlation: tuple = ()
    implementation: dict = field(default_factory=dict)
    feasible: str = ""
    interpolation: str = "linear"
    choices: tuple = ()  # the states that are `Choices`
    kind: str = ""

    def __str__(self):
        fields = [(f.name, getattr(self, f.name)) for f in dataclasses.fields(self)]
        return ", ".join(f"{name}={value!r}" for name, value in fields if value)

    def map(self, change):
        """The case with `change` applied to each formula but `feasible`."""
        return replace(
            self,
            next={name: change(text) for name, text in self.next.items()},
            reward=change(self.reward),
            define={name: change(text) for name, text in self.define.items()},
            shocks={name: shock.map(change) for name, shock in self.shocks.items()},
        )


def renamed(case):
    """The shocks under new names, whose alphabetical order is the reverse of the old."""
    names = {old: f"noise{i}" for i, old in enumerate(sorted(case.shocks, reverse=True))}
    case = case.map(lambda text: substitute(text, names))
    return replace(
        case,
        shocks={names[old]: shock for old, shock in case.shocks.items()},
        correlation=tuple((names[a], names[b], rho) for a, b, rho in case.correlation),
    )


def reordered(case):
    """The shocks, the outcomes of each `Discrete` and the named steps, listed backwards."""
    shocks = dict(reversed(case.shocks.items()))
    for name, shock in shocks.items():
        if shock.family == "Discrete":
            shocks[name] = Shock("Discrete", tuple(part[::-1] for part in shock.arguments))
    return replace(case, shocks=shocks, define=dict(reversed(case.define.items())))


def in_other_units(case, scale):
    """The stock and the action multiplied by `scale`. Rows and rewards stay as they are."""
    old_values = {name: f"({name} / {scale!r})" for name in ("x", "q")}
    case = case.map(lambda text: substitute(text, old_values))
    if case.feasible != "q <= x":  # which reads the same in any units
        case.feasible = substitute(case.feasible, old_values)
    return replace(
        case,
        states=case.states | {"x": [scale * point for point in case.states["x"]]},
        actions={"q": [scale * point for point in case.actions["q"]]},
        next=case.next | {"x": f"{scale!r} * ({case.next['x']})"},
    )


def with_error_as_shock(case):
    """The implementation error as an ordinary shock."""
    case = case.map(lambda text: substitute(text, {"q": "(error * q)"}))
    return replace(
        case, shocks=case.shocks | {"error": case.implementation["q"]}, implementation={}
    )
