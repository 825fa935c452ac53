"""The keys of a sweep's points in its journal. Users' journals depend on every bit of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from fishmdp.discretize.factor_store import REVISION
from fishmdp.discretize.quadrature.corrections import PROVED
from fishmdp.discretize.quadrature.integration import integration_key
from fishmdp.discretize.released import was_built_rightly
from fishmdp.fingerprint.keys import Unkeyable, fingerprint
from fishmdp.model.base import specification
from fishmdp.studies.sweeping.workers import Job
from fishmdp.support.errors import FishMDPError, collect_warnings, warn

# The models' arguments as released keys hold them. Any other counts only where it is given.
_OF_MODEL = (
    *("states", "actions", "next", "reward", "parameters", "shocks", "define", "discount_rate"),
    *("discount_factor", "feasible", "measurement", "implementation", "prior", "post_decision"),
    *("horizon", "terminal", "interpolation"),
)
_OF_DIFFUSION = (
    *("states", "actions", "drift", "volatility", "reward", "discount_rate", "parameters"),
    *("define", "feasible", "absorbing", "scheme"),
)
_LABELS = ("name", "description", "units", "scenarios", "start")


def journal_keys(job: Job, points: Sequence[Mapping[str, Any]]) -> list[str] | None:
    """Return a key for each point, or None with a warning if the model cannot be keyed."""
    given = specification(job.model).arguments
    model = {name: given[name] for name in (_OF_DIFFUSION if "drift" in given else _OF_MODEL)}
    model |= {n: v for n, v in given.items() if n not in (*model, *_LABELS) and v is not None}
    try:
        whole = fingerprint(REVISION, model, job.start, integration_key(job.integration))
        whole = whole if job.check_every else fingerprint(whole, "unchecked")
        return [fingerprint(whole, sorted(p.items()), *_markers(job, p)) for p in points]
    except Unkeyable as problem:
        warn(f"the model reaches {problem}, which cannot be keyed safely, so it cannot resume")
        return None


def _markers(job: Job, changes: Mapping[str, Any]) -> list[str]:
    """Return what sets a point apart from one that a release may have computed wrongly."""
    try:
        with collect_warnings(show=False):  # the point gives them when it is solved
            spec = specification(job.model.replace(**changes))
            return [] if was_built_rightly(spec, job.integration) else [PROVED]
    except FishMDPError:  # and it reports this
        return [PROVED]
