"""The commands that list, show and export models, and look after the cache."""

from __future__ import annotations

import codecs
import dataclasses
import sys
from argparse import Namespace
from pathlib import Path

import pandas as pd

import fishmdp as fm
from fishmdp.cache import upkeep
from fishmdp.cli.options import building, cache_folder, model_of
from fishmdp.cli.output import Output
from fishmdp.model.base import record_of
from fishmdp.model.loading import bundled
from fishmdp.support.io.toml_text import format_toml
from fishmdp.support.limits import format_size


def models(options: Namespace) -> None:
    """List the bundled models."""
    output, found = Output(options.json), [fm.load(name) for name in bundled()]
    lines = [
        f"{model.name:16} {model.description}"
        + (f"\n{'':16} scenarios: {', '.join(model.scenarios)}" if model.scenarios else "")
        for model in found
    ]
    facts = [
        {"name": m.name, "description": m.description, "scenarios": list(m.scenarios)}
        for m in found
    ]
    output.say("\n".join(lines), models=facts)
    output.finish()


def show(options: Namespace) -> None:
    """Print a model as a file that loads."""
    output, record = Output(options.json), record_of(model_of(options))
    text = format_toml(record)
    if options.model in bundled() and not (options.scenario or options.set or options.grid):
        text = bundled()[options.model].read_text(encoding="utf-8")  # with its comments
    output.say(_escaped(text.rstrip()), **record)
    output.finish()


def _escaped(text: str) -> str:
    """Return TOML with escapes for what a terminal would obey, or would not write as UTF-8."""
    utf8 = codecs.lookup(sys.stdout.encoding or "utf-8").name == "utf-8"
    return "".join(
        c if c == "\n" or (c.isprintable() and (utf8 or c.isascii())) else f"\\U{ord(c):08x}"
        for c in text
    )


def export(options: Namespace) -> None:
    """Write a model's matrices for another tool."""
    output, path = Output(options.json), Path(options.out)
    ending = path.suffix.lower()[1:]
    if path.is_dir() or not ending[:1].isalpha():
        path = path / f"{Path(options.model).stem}.{options.format or 'npz'}"
    elif options.format not in (None, ending):
        raise fm.ModelError(f"--format is {options.format} but --out ends in .{ending}; keep one")
    mdp = fm.build(model_of(options), **building(options))
    fm.export_mdp(mdp, path)
    states, actions = mdp.rewards.shape
    layout = "a cell of P each" if path.suffix.lower() == ".mat" else "stacked in order"
    output.say(
        f"Wrote {path}: {actions} matrices, {layout}, of {states} states (rows) x next states; "
        "rewards are states x actions.",
        file=str(path),
        states=states,
        actions=actions,
    )
    output.finish()


def cache(options: Namespace) -> int:
    """List, verify or prune the cache; verify ends with status 1 if it finds damage."""
    output, folder = Output(options.json), cache_folder(options)
    if options.task == "prune":
        records = upkeep.prune(
            folder,
            older_than_days=options.older_than,
            max_size=options.max_size,
            everything=options.all,
        )
    elif options.all or options.max_size or options.older_than is not None:
        raise fm.CacheError("--all, --max-size and --older-than are for prune; leave them out")
    else:
        records = (upkeep.list_entries if options.task == "list" else upkeep.verify_entries)(folder)
    rows = [dataclasses.asdict(r) | {"last_used": f"{r.last_used:%Y-%m-%d %H:%M}"} for r in records]
    output.table("entries", pd.DataFrame(rows), "")
    total = f"{len(records)} files, {format_size(sum(record.size for record in records))}"
    damaged = sum(record.status == "damaged" for record in records)
    if options.task == "prune":
        output.say(f"Removed {total} from {folder}.")
    else:
        remedy = f"; {damaged} damaged, which 'fishmdp cache prune' removes" if damaged else ""
        output.say(f"{folder} holds {total}{remedy}.")
    output.finish()
    return int(options.task == "verify" and damaged > 0)
