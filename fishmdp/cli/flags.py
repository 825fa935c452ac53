"""The options: each function adds a group that commands share, or one command's own."""

from __future__ import annotations

import argparse

Parser = argparse.ArgumentParser
_Options = argparse._ActionsContainer  # noqa: SLF001  (a parser or a group; it has no public name)

_HISTORY = "a table with a row a year: each state as it was measured, and each action"


def _repeatable(parser: _Options, flag: str, form: str, purpose: str) -> None:
    parser.add_argument(flag, action="append", default=[], metavar=form, help=purpose)


def model(parser: Parser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a bundled model's name, or a TOML file")
    _repeatable(parser, "--scenario", "NAME", "use one of the model's scenarios")
    _repeatable(
        parser,
        "--set",
        "NAME=VALUE",
        "change a parameter, the reward, discount_rate or horizon; repeat for more",
    )
    _repeatable(parser, "--grid", "NAME=POINTS", "change a grid: stock=801, or stock=0:300:601")


def cache_folder(parser: Parser) -> None:
    parser.add_argument("--cache", metavar="DIR", help="default: $FISHMDP_CACHE, else matrices")


def building(parser: Parser) -> None:
    cache_folder(parser)
    parser.add_argument("--no-cache", action="store_true", help="neither read nor write the cache")
    how = parser.add_mutually_exclusive_group()
    how.add_argument("--draws", type=int, metavar="N", help="integrate by Monte Carlo")
    how.add_argument(
        "--quantiles", type=int, metavar="N", help="integrate on equally likely points"
    )
    parser.add_argument("--seed", type=int, help="for --draws and for simulated paths (default 0)")


def start(parser: Parser) -> None:
    _repeatable(parser, "--start", "STATE=VALUE", "the state to start from (default: the model's)")


def uncertain_start(parser: Parser) -> None:
    purpose = "the state to start from: stock=60, 60+-15 (mean and sd) or 40..80 (anywhere between)"
    _repeatable(parser, "--start", "STATE=VALUE", purpose)


def reading(parser: Parser) -> None:
    parser.add_argument("--year", metavar="COLUMN", help="the column of the year")
    parser.add_argument("--sheet", help="the worksheet of an xlsx file")
    parser.add_argument("--encoding", help="the text encoding, such as cp1250")
    parser.add_argument("--decimal", help="the decimal mark: . or ,")


def series(parser: Parser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="CSV, TSV or xlsx; several are joined on the year"
    )
    parser.add_argument("--stock", metavar="NAME", help="one stock of a file of many")
    parser.add_argument(
        "--assessment", type=int, metavar="YEAR", help="which of its assessments (default: latest)"
    )
    for column in ("biomass", "catch"):
        parser.add_argument(f"--{column}", metavar="COLUMN", help=f"the column of the {column}")
    reading(parser)
    _repeatable(parser, "--fixed", "NAME=VALUE", "hold a parameter at a value")


def among(parser: Parser) -> None:
    _repeatable(parser, "--among", "A,B", "scenarios of which one is true: a,b or a=0.7,b=0.3")


def no_plans(parser: Parser) -> None:
    parser.add_argument("--no-plans", action="store_true", help="skip the policies with memory")


def no_verify(parser: Parser) -> None:
    """Add the option to leave the figures unchecked."""
    parser.add_argument(
        "--no-verify", action="store_true", help="skip the simulation that checks the figures"
    )


def out(parser: Parser) -> None:
    parser.add_argument(
        "--out", metavar="DIR", help="write the tables, figures and any report here"
    )


def solve(parser: Parser) -> None:
    parser.add_argument(
        "--method", default="auto", help="auto, policy, value, modified or mdptoolbox"
    )
    parser.add_argument("--criterion", default="discounted", help="discounted or average")
    parser.add_argument("--tol", type=float, default=1e-8, help="relative error bound to reach")
    parser.add_argument("--max-iter", type=int, metavar="N", help="the most iterations to take")
    parser.add_argument("--check", action="store_true", help="solve again on finer and wider grids")
    parser.add_argument("--refine", action="store_true", help="improve the rule on the true value")
    parser.add_argument("--polish", action="store_true", help="let the actions be continuous")
    group = parser.add_argument_group("when MODEL is a .npz, .mtx or .mat file of matrices")
    group.add_argument("--axes", help="the axis order, such as state,next,action")
    group.add_argument("--rewards", metavar="FILE", help="a file of rewards, states x actions")
    group.add_argument("--discount", type=float, help="the discount factor")


def compare(parser: Parser) -> None:
    parser.add_argument("--years", type=int, default=50, help="span of catch and risk (default 50)")
    parser.add_argument(
        "--below", type=float, metavar="STOCK", help="the stock that counts as collapsed"
    )
    parser.add_argument("--catch", metavar="NAME", help="the variable that is the catch")


def simulate(parser: Parser) -> None:
    parser.add_argument("--years", type=int, help="default: the horizon, else 50")
    parser.add_argument("--paths", type=int, default=1000, help="default 1000")
    parser.add_argument("--clip", action="store_true", help="hold the states within their grids")
    policy = parser.add_mutually_exclusive_group()
    policy.add_argument(
        "--policy", metavar="FILE", help="a saved solution or plan (default: the best)"
    )
    _repeatable(policy, "--rule", "ACTION=FORMULA", "a harvest rule of your own: 'quota=0.2*stock'")


def sweep(parser: Parser) -> None:
    parser.epilog = "Give the values as --set price=1,2,3 or --set price=1:3:21 (from:to:count)."
    parser.add_argument("--jobs", type=int, default=1, help="local processes; -1 is one per core")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.add_argument("--resume", metavar="FILE", help="default: sweep.journal in --out")


def plan(parser: Parser) -> None:
    parser.add_argument("--history", metavar="FILE", help=_HISTORY)
    parser.add_argument("--gap", type=float, help="work on until this near the bound, such as 0.01")
    parser.add_argument("--seconds", type=float, help="work on for this long at most")


def track(parser: Parser) -> None:
    parser.add_argument("--history", metavar="FILE", required=True, help=_HISTORY)


def frontier(parser: Parser) -> None:
    parser.add_argument(
        "--below",
        action="append",
        required=True,
        metavar="LEVEL",
        help="the level under which the stock is low: 30, or STATE=30",
    )
    parser.add_argument("--risk", type=float, help="a cap on the discounted share of low years")
    parser.add_argument("--peak-risk", type=float, help="a cap on each year's chance of being low")


def assess(parser: Parser) -> None:
    _repeatable(parser, "--index", "NAME", "an index to use; repeat for more (default: all)")
    _repeatable(
        parser, "--timing", "INDEX=SHARE", "when in the year an index is taken, from 0 to 1"
    )
    parser.add_argument(
        "--growth", default="logistic", help="logistic (Schaefer), fox or pella-tomlinson"
    )
    priors = parser.add_mutually_exclusive_group()
    _repeatable(priors, "--prior", "NAME=MEDIAN,LOG_SD", "change a prior; NAME=none removes it")
    priors.add_argument("--no-priors", action="store_true", help="fit by maximum likelihood")
    group = parser.add_argument_group("the advice")
    group.add_argument(
        "--risk",
        type=float,
        default=0.05,
        help="cap for the options, on each year's chance of a stock below Blim (default 0.05)",
    )
    group.add_argument("--years", type=int, default=30, help="span of catch and risk (default 30)")
    group.add_argument("--price", type=float, default=1, help="of a unit of catch (default 1)")
    group.add_argument(
        "--discount-rate",
        type=float,
        default=0.05,
        metavar="RATE",
        help="yearly, as a fraction (default 0.05)",
    )
    group.add_argument("--seed", type=int, default=0, help="for the projections (default 0)")


def fit(parser: Parser) -> None:
    parser.add_argument(
        "--growth", default="logistic", help="logistic, threshold-logistic, beverton-holt or ricker"
    )
    parser.add_argument("--out", metavar="PATH", help="a .toml file for the model, or a folder")


def export(parser: Parser) -> None:
    parser.add_argument("--out", required=True, metavar="PATH", help="a file, or a folder")
    parser.add_argument(
        "--format", choices=["npz", "mtx", "mat"], help="default: the ending, or npz"
    )


def cache(parser: Parser) -> None:
    parser.add_argument("task", choices=["list", "verify", "prune"])
    group = parser.add_argument_group("what prune removes beside damaged entries")
    group.add_argument("--older-than", type=float, metavar="DAYS", help="entries unused this long")
    group.add_argument("--max-size", metavar="SIZE", help="the longest unused, down to a size: 2GB")
    group.add_argument("--all", action="store_true", help="every entry")
