"""What the analyses share: the output folder, and how tables, figures and warnings are shown."""

from __future__ import annotations

import argparse
import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import fishmdp as fm

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")  # Okabe and Ito's, safe for colour blindness


class Report:
    """Prints tables, and writes them and the figures to the folder named on the command line."""

    def __init__(self, name: str, description: str | None) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument(
            "out", nargs="?", type=Path, default=Path("results", name), help="default: %(default)s"
        )
        self.folder: Path = parser.parse_args().out
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as problem:
            parser.error(f"cannot make {self.folder}: {problem.strerror}; choose another folder")

    def table(self, name: str, title: str, rows: Any) -> None:
        """Print a frame or a list of rows, and write it as ``name.csv``."""
        frame = pd.DataFrame(rows)
        frame.to_csv(self.folder / f"{name}.csv", index=False)
        print(f"\n{title}\n{frame.to_string(index=False, float_format=_number, na_rep='-')}")

    @contextlib.contextmanager
    def figure(self, name: str, rows: int = 1, columns: int = 1, **shared: Any) -> Iterator[Any]:
        """Yield a flat array of axes, and then write their figure as ``name.png``."""
        figure = Figure(figsize=(1 + 4.6 * columns, 0.4 + 3.6 * rows), layout="constrained")
        axes = figure.subplots(rows, columns, squeeze=False, **shared).ravel()
        yield axes
        for ax in axes:  # those drawn by hand should look like the package's
            ax.spines[["top", "right"]].set_visible(False)
            ax.title.set_fontsize("medium")
        figure.savefig(self.folder / f"{name}.png", dpi=110)


@contextlib.contextmanager
def noting(label: str) -> Iterator[None]:
    """Print each grid warning as one short line that says which run it is about."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fm.GridWarning)
        yield
    for text in dict.fromkeys(str(warning.message) for warning in caught):
        print(f"warning ({label}): {text.partition(', so the answer')[0]}")


def solved(model: fm.Model | fm.Diffusion, label: str, **build_options: Any) -> fm.Solution:
    """Build and solve a model."""
    with noting(label):
        return fm.solve(fm.build(model, **build_options))


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.5g}"
