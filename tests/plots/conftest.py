import numpy as np
import pytest
from matplotlib.figure import Figure

import fishmdp as fm


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="session")
def noisy():
    """One state, measured with error."""
    return fm.load("sethi").regrid(stock=41, quota=41, escapement=41).scenario("measurement")


@pytest.fixture(scope="session")
def noisy_solution(noisy):
    return fm.solve(fm.build(noisy))


@pytest.fixture(scope="session")
def fleet():
    """Two states on grids of different lengths, with units."""
    return fm.load("plaice").regrid(stock=12, capital=np.linspace(4, 70, 7), quota=28)


@pytest.fixture(scope="session")
def fleet_solution(fleet):
    return fm.solve(fm.build(fleet))


@pytest.fixture(scope="session")
def legend_of():
    return lambda ax: [text.get_text() for text in ax.get_legend().get_texts()]
