"""Optimal harvest policies for stochastic fisheries.

`assess` a stock or describe a fishery (`Model`, `Diffusion`, `load`), `build` its matrices, `solve`
or `plan`, and check what the policy really earns (`evaluate`, `simulate`, `compare`). The names in
``__all__`` are the whole public interface; the modules they live in are private. Each is imported
on first use.
"""

from typing import Any as _Any

import lazy_loader as _lazy_loader

from fishmdp.support.advice_hook import Advisable as _Advisable
from fishmdp.support.plottable import Plottable as _Plottable

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def _draw(*arguments: _Any, **options: _Any) -> _Any:
    from fishmdp.plots.views import draw

    return draw(*arguments, **options)


def _advise(*arguments: _Any) -> _Any:
    from fishmdp.studies.advice import advise

    return advise(*arguments)


def _html(result: _Any) -> str:
    from fishmdp.report.page import notebook_html

    return notebook_html(result)


_Plottable._html = _html  # noqa: SLF001
_Advisable._advise = _advise  # noqa: SLF001
_Plottable._draw = _draw  # noqa: SLF001
