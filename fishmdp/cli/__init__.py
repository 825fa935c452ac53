"""The command line. Nothing heavy is imported until a command runs."""

from __future__ import annotations

import atexit
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from fishmdp.cli.parser import make_parser
from fishmdp.support.errors import DataError, FishMDPError, collect_warnings
from fishmdp.support.option_wording import command_line


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 2 for bad input, 130 if interrupted."""
    if arguments is None:  # the process is ours
        _spare_full_collections()
    with warnings.catch_warnings(), command_line(), collect_warnings() as given:
        warnings.showwarning = _show_warning
        try:
            options = make_parser().parse_args(arguments)
            options.warnings = given  # for the report
            module, function = options.run.split(".")
            status = getattr(importlib.import_module(f"fishmdp.cli.{module}"), function)(options)
            sys.stdout.flush()
        except FishMDPError as problem:
            # A file with several faults has a line for each.
            for line in str(problem).split("\n") if isinstance(problem, DataError) else [problem]:
                _complain("error", line)
            return 2
        except MemoryError:
            _complain("error", "out of memory; use fewer grid points (--grid)")
            return 2
        except KeyboardInterrupt:
            _complain("stopped", "interrupted; finished work stays in the cache")
            return 130
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # for the flush at exit
            return 141
    return status or 0


def _spare_full_collections() -> None:
    """Keep the garbage collector from searching the imported libraries again and again."""
    gc.set_threshold(*gc.get_threshold()[:2], 1000)
    atexit.register(gc.freeze)


def _complain(kind: str, message: object) -> None:
    line = "".join(c if c.isprintable() else " " for c in str(message))
    print(f"fishmdp: {kind}: {line}", file=sys.stderr)


def _show_warning(message: object, *details: object, **more: object) -> None:
    _complain("warning", message)
