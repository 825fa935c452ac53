import os
import threading

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def may_fork(monkeypatch):
    """Two cores, room for forks, and no sight of idle threads that other tests have left."""
    monkeypatch.setenv("FISHMDP_THREADS", "2")
    monkeypatch.setenv("FISHMDP_MAX_MEMORY", "100GB")
    left, running = set(threading.enumerate()), threading.enumerate
    monkeypatch.setattr(threading, "enumerate", lambda: [t for t in running() if t not in left])
