import functools
import warnings

import pytest

import fishmdp as fm


@pytest.fixture(scope="session")
def solved():
    """Return a function that gives a bundled model and its solution, solving each once."""

    @functools.cache
    def solve(name, scenario=None, integration=None, **changes):
        model = fm.load(name)
        model = (model.scenario(scenario) if scenario else model).replace(**changes)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fm.GridWarning)  # tested apart, where it matters
            return model, fm.solve(fm.build(model, integration=integration))

    return solve
