"""The commands and their options."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any, NoReturn

from fishmdp import __version__
from fishmdp.support.errors import ModelError

Parser = argparse.ArgumentParser


class _Parser(Parser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today could turn ambiguous when an option is added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise ModelError(f"{message}; see '{self.prog} --help'")


def make_parser() -> Parser:
    """Return the parser; each command's ``run`` names its module and function."""
    parser = _Parser(
        prog="fishmdp", description="Optimal harvest policies for stochastic fisheries."
    )
    parser.add_argument("--version", action="version", version=f"fishmdp {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, run: str, purpose: str, *groups: Callable[[Parser], None]) -> None:
        sub = commands.add_parser(name, help=purpose, description=purpose)
        for add in groups:
            add(sub)
        sub.add_argument("--json", action="store_true", help="print JSON instead of tables")
        sub.set_defaults(run=run)

    solving = (_model, _building, _start, _out)
    command("models", "files.models", "list the bundled models")
    command("show", "files.show", "print a model as a TOML file", _model)
    command("solve", "solving.solve", "find the best policy", *solving, _solve)
    command("compare", "analyses.compare", "compare a model's scenarios", *solving, _compare)
    command(
        "simulate", "analyses.simulate", "follow a policy along random paths", *solving, _simulate
    )
    command(
        "sweep", "analyses.sweep", "solve for each combination of --set values", *solving, _sweep
    )
    command("fit", "files.fit", "fit a growth curve to biomass and catch", _fit)
    command("export", "files.export", "write matrices for another tool", _model, _building, _export)
    command("cache", "files.cache", "look after the cache folder", _cache_folder, _cache)
    return parser


def _repeatable(parser: Any, flag: str, form: str, purpose: str) -> None:
    parser.add_argument(flag, action="append", default=[], metavar=form, help=purpose)


def _model(parser: Parser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a bundled model's name, or a TOML file")
    _repeatable(parser, "--scenario", "NAME", "use one of the model's scenarios")
    _repeatable(
        parser, "--set", "NAME=VALUE", "change a parameter, the reward, discount or horizon"
    )
    _repeatable(parser, "--grid", "NAME=POINTS", "change a grid: stock=801, or stock=0:300:601")


def _cache_folder(parser: Parser) -> None:
    parser.add_argument("--cache", metavar="DIR", help="default: $FISHMDP_CACHE, else matrices")


def _building(parser: Parser) -> None:
    _cache_folder(parser)
    parser.add_argument("--no-cache", action="store_true", help="neither read nor write the cache")
    how = parser.add_mutually_exclusive_group()
    how.add_argument("--draws", type=int, metavar="N", help="integrate by Monte Carlo")
    how.add_argument(
        "--quantiles", type=int, metavar="N", help="integrate on equally likely points"
    )
    parser.add_argument("--seed", type=int, help="for --draws and for simulated paths (default 0)")


def _start(parser: Parser) -> None:
    _repeatable(parser, "--start", "STATE=VALUE", "the state to start from (default: the model's)")


def _out(parser: Parser) -> None:
    parser.add_argument("--out", metavar="DIR", help="write CSV tables and figures here")


def _solve(parser: Parser) -> None:
    parser.add_argument(
        "--method", default="auto", help="auto, policy, value, modified or mdptoolbox"
    )
    parser.add_argument("--criterion", default="discounted", help="discounted or average")
    parser.add_argument("--tol", type=float, default=1e-8, help="relative error bound to reach")
    parser.add_argument("--max-iter", type=int, metavar="N", help="the most iterations to take")
    parser.add_argument("--check", action="store_true", help="solve again on finer and wider grids")
    parser.add_argument("--refine", action="store_true", help="improve the rule on the true value")
    group = parser.add_argument_group("when MODEL is a .npz, .mtx or .mat file of matrices")
    group.add_argument("--axes", help="the axis order, such as state,next,action")
    group.add_argument("--rewards", metavar="FILE", help="a file of rewards, states x actions")
    group.add_argument("--discount", type=float, help="the discount factor")


def _compare(parser: Parser) -> None:
    parser.add_argument("--years", type=int, default=50, help="span of catch and risk (default 50)")
    parser.add_argument("--below", type=float, metavar="STOCK", help="the level of a collapse")
    parser.add_argument("--catch", metavar="NAME", help="the variable that is the catch")


def _simulate(parser: Parser) -> None:
    parser.add_argument("--years", type=int, help="default: the horizon, else 50")
    parser.add_argument("--paths", type=int, default=1000, help="default 1000")
    parser.add_argument("--clip", action="store_true", help="hold the states within their grids")
    policy = parser.add_mutually_exclusive_group()
    policy.add_argument("--policy", metavar="FILE", help="a saved solution (default: the best)")
    _repeatable(policy, "--rule", "ACTION=FORMULA", "a harvest rule of your own")


def _sweep(parser: Parser) -> None:
    parser.epilog = "Give the values as --set price=1,2,3 or --set price=1:3:21 (from:to:count)."
    parser.add_argument("--jobs", type=int, default=1, help="local processes; -1 is one per core")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.add_argument("--resume", metavar="FILE", help="default: sweep.journal in --out")


def _fit(parser: Parser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="CSV, TSV or xlsx with year, biomass and catch"
    )
    parser.add_argument(
        "--growth", default="logistic", help="logistic, threshold-logistic, beverton-holt or ricker"
    )
    _repeatable(parser, "--fixed", "NAME=VALUE", "hold a parameter at a value")
    for column in ("year", "biomass", "catch"):
        parser.add_argument(f"--{column}", metavar="COLUMN", help=f"the column of the {column}")
    parser.add_argument("--sheet", help="the worksheet of an xlsx file")
    parser.add_argument("--encoding", help="the text encoding, such as cp1250")
    parser.add_argument("--decimal", help="the decimal mark: . or ,")
    parser.add_argument("--out", metavar="PATH", help="a .toml file for the model, or a folder")


def _export(parser: Parser) -> None:
    parser.add_argument("--out", required=True, metavar="PATH", help="a file, or a folder")
    parser.add_argument(
        "--format", choices=["npz", "mtx", "mat"], help="default: the ending, or npz"
    )


def _cache(parser: Parser) -> None:
    parser.add_argument("task", choices=["list", "verify", "prune"])
    group = parser.add_argument_group("what prune removes beside damaged entries")
    group.add_argument("--older-than", type=float, metavar="DAYS", help="entries unused this long")
    group.add_argument("--max-size", metavar="SIZE", help="the longest unused, down to a size: 2GB")
    group.add_argument("--all", action="store_true", help="every entry")
