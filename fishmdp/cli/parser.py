"""The commands, each with its options and the function that runs it."""

from __future__ import annotations

import argparse
import difflib
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from fishmdp import __version__
from fishmdp.cli import flags
from fishmdp.support.errors import ModelError

Parser = argparse.ArgumentParser


class _Parser(Parser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today could turn ambiguous when an option is added.
        super().__init__(allow_abbrev=False, **settings)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Refuse what is left over here, where the command and its own options are known."""
        options, unknown = super().parse_known_args(args, namespace)
        if unknown:
            self.error(f"unrecognized arguments: {' '.join(unknown)}{self._hint(unknown)}")
        return options, unknown

    def _hint(self, unknown: Sequence[str]) -> str:
        if not unknown[0].startswith("-"):
            return "; an option takes one value, with no spaces, and may be repeated for more"
        flags = [flag for action in self._actions for flag in action.option_strings]
        nearest = difflib.get_close_matches(unknown[0].partition("=")[0], flags, n=1, cutoff=0.7)
        return f"; did you mean {nearest[0]}?" if nearest else ""

    def error(self, message: str) -> NoReturn:
        raise ModelError(f"{message}{';' * (not message.endswith('?'))} see '{self.prog} --help'")


def make_parser() -> Parser:
    """Return the parser; each command's ``run`` names its module and function."""
    parser = _Parser(
        prog="fishmdp",
        description="Optimal harvest policies for stochastic fisheries.",
        epilog="To begin: 'fishmdp assess YOUR.csv --out advice', or 'fishmdp compare sethi'.",
    )
    parser.add_argument("--version", action="version", version=f"fishmdp {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, run: str, purpose: str, *groups: Callable[[Parser], None]) -> None:
        sub = commands.add_parser(name, help=purpose, description=purpose)
        for add in groups:
            add(sub)
        sub.add_argument("--json", action="store_true", help="print JSON instead of tables")
        sub.set_defaults(run=run)

    built, out = (flags.model, flags.building), flags.out
    known, uncertain = (*built, flags.start, out), (*built, flags.uncertain_start, out)
    beliefs = (*uncertain, flags.among, flags.reading)
    command(
        "assess",
        "fitting.assess",
        "from catch and an index to next year's quota",
        *(flags.series, flags.assess, out),
    )
    command("models", "files.models", "list the bundled models")
    command("show", "files.show", "print a model as a TOML file", flags.model)
    command("solve", "solving.solve", "find the best policy", *known, flags.solve)
    command(
        "compare",
        "analyses.compare",
        "compare a model's scenarios",
        *(*known, flags.compare, flags.no_plans, flags.no_verify),
    )
    command(
        "plan",
        "planning.plan",
        "find a policy with memory, and a quota",
        *beliefs,
        flags.plan,
        flags.no_verify,
    )
    command("track", "planning.track", "estimate the stock from a history", *beliefs, flags.track)
    command(
        "frontier",
        "planning.frontier",
        "trace value against the risk of a low stock",
        *(*uncertain, flags.frontier, flags.no_plans, flags.no_verify),
    )
    command(
        "simulate",
        "analyses.simulate",
        "follow a policy along random paths",
        *(*uncertain, flags.simulate),
    )
    command(
        "sweep",
        "analyses.sweep",
        "solve for each combination of --set values",
        *known,
        flags.sweep,
        flags.no_verify,
    )
    command(
        "fit", "fitting.fit", "fit a growth curve to biomass and catch", flags.series, flags.fit
    )
    command("export", "files.export", "write matrices for another tool", *built, flags.export)
    command("cache", "files.cache", "look after the cache folder", flags.cache_folder, flags.cache)
    return parser
