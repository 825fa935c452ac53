"""Models with several states: time, peak memory, and the estimates of that memory.

Each job runs in a new process. If the variable FISHMDP_BASELINE names another checkout, the same
jobs run on it too, by turns.
"""

import json
import os
import statistics
import subprocess
import sys
from pathlib import Path

from timing import show

HERE = Path(__file__).resolve().parent
BASELINE = os.environ.get("FISHMDP_BASELINE")

_PRELUDE = f"""
import json, time, warnings, numpy as np, fishmdp as fm
warnings.simplefilter("ignore")
def load(name, points=None):
    model = fm.load("{HERE}/models/many_states/" + name + ".toml")
    return model.regrid(**dict.fromkeys(model.states, points)) if points else model
def gallery(name):
    return fm.load("{HERE.parent}/gallery/" + name + ".toml")
def in_order(model, names):
    states = dict((name, model.states[name]) for name in names)
    return fm.Model(states, model.actions, model.next, model.reward, shocks=model.shocks,
                    discount_rate=model.discount_rate)
def peak():
    line = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
    return 1024 * int(line.split()[1])
fm.solve(fm.build(fm.load("sethi-lognormal")))  # so that imports are not timed
"""
_SOLVE = """
model, began = {model}, time.perf_counter()
solution = fm.solve(fm.build(model))
seconds = time.perf_counter() - began
{then}
print(json.dumps([seconds, peak(), solution.value[:: len(solution.value) // 500].tolist()]))
"""
_ESTIMATE = """
model, before = {model}, peak()
fm.solve(fm.build(model))
used = peak() - before
def is_refused(factor):
    fm.limits.memory = factor * used
    try:
        fm.build(model)
    except fm.ModelError:
        return True
    return False
print(json.dumps([used, is_refused(1 / 1.5), is_refused(1.5)]))
"""
_REPEATED = """
models, times = {models}, []
for model in models:
    runs, deadline = [], time.perf_counter() + 0.6
    while len(runs) < 3 or time.perf_counter() < deadline:
        began = time.perf_counter()
        mdp = fm.build(model)
        built = time.perf_counter()
        fm.solve(mdp)
        runs.append([built - began, time.perf_counter() - began])
    times.append(np.median(runs, axis=0).tolist())
print(json.dumps(times))
"""

# The model, and whether the baseline can be expected to hold it.
_MODELS = {
    "age3, 22,000 states": ('load("age3", 28)', True),
    "fleet4, 35,000": ('load("fleet4").regrid(stock=29, capital=11, price=10)', True),
    "age4, 21,000": ('load("age4", 12)', True),
    "stage3, 104,000": ('load("stage3")', True),
    "predprey, 1,681": ('load("predprey", 41)', True),
    "shared_shock, the price between the stocks": ('load("shared_shock")', True),
    "shared_shock, the price last": ('in_order(load("shared_shock"), "abp")', True),
    "species3, 1,728": ('load("species3", 12)', True),
    "surveyed_stages, with measurement error, 16,000": ('load("surveyed_stages")', True),
    "die_off, with a catastrophe, 16,000": ('load("die_off")', True),
    "age3, 227,000": ('load("age3", 61)', False),
    "age4, 194,000": ('load("age4", 21)', False),
    "age4, a million": ('load("age4", 32)', False),
}


def _run(code: str, checkout: str | None = None) -> list:
    environment = os.environ | ({"PYTHONPATH": checkout} if checkout else {})
    command = [sys.executable, "-P", "-c", _PRELUDE + code]
    done = subprocess.run(command, check=True, stdout=subprocess.PIPE, env=environment)
    return json.loads(done.stdout)


def many_states() -> None:
    """Build and solve once in a new process; memory is the whole process's peak."""
    rows = []
    for name, (model, both) in _MODELS.items():
        code = _SOLVE.format(model=model, then="")
        seconds, peak, values = _run(code)
        row = [name, f"{seconds:.2f}", f"{peak / 1e6:,.0f}", *"----"]
        if BASELINE and both:
            slow, their_peak, theirs = _run(code, BASELINE)
            gap = max(abs(a - b) for a, b in zip(values, theirs, strict=True))
            row[3:6] = f"{slow:.2f}", f"{their_peak / 1e6:,.0f}", f"{slow / seconds:.1f}"
            row[6] = f"{gap / max(map(abs, theirs)):.0e}"
        rows.append(row)
    then = "began = time.perf_counter(); fm.evaluate(model, solution)"
    then += "; seconds = time.perf_counter() - began"
    seconds, peak, _ = _run(_SOLVE.format(model='load("age4")', then=then))
    rows.append(["evaluate of age4, 105,000", f"{seconds:.2f}", f"{peak / 1e6:,.0f}", *"----"])
    baseline = ["Baseline, seconds", "Baseline, MB", "Ratio", "Values differ by"]
    show(["Model", "Seconds", "MB", *baseline], rows)


def memory() -> None:
    """What a build and solve adds to the peak, and whether the estimate is within 1.5 times."""
    models = {
        "age4, 105,000 states": 'load("age4")',
        "stage3": 'load("stage3")',
        "predprey": 'load("predprey")',
        "surveyed_stages, 64,000": 'load("surveyed_stages", 40)',
        "die_off, 64,000": 'load("die_off", 40)',
        "sethi, 2001 points": 'fm.load("sethi").regrid(stock=2001, quota=2001, escapement=2001)',
        "anchovy, 2500 x 2000": 'fm.load("anchovy").regrid(stock=2500, effort=2000)',
        "plaice, 161 x 101": 'fm.load("plaice").regrid(stock=161, capital=101)',
        "quota_change, 301 x 201": 'gallery("quota_change").regrid(stock=301, last=201, quota=201)',
        "cod, 500 x 500": 'fm.load("cod").regrid(stock=500, price=500, harvest=51)',
    }
    rows = []
    for name, model in models.items():
        used, *refused = _run(_ESTIMATE.format(model=model))
        verdict = {(True, False): "within", (True, True): "too high"}.get(tuple(refused), "too low")
        rows.append([name, f"{used / 1e6:,.0f}", verdict])
    show(["Model", "MB", "Estimate"], rows)


def bundled() -> None:
    """Times in ms of the bundled and the gallery's models, against FISHMDP_BASELINE."""
    if not BASELINE:
        return print("Set FISHMDP_BASELINE to another checkout.\n")
    names = ["sethi", "sethi-lognormal", "plaice", "anchovy", "halibut-daily", "cod", "halibut"]
    models = {name: f'fm.load("{name}")' for name in names}
    models |= {p.stem: f'gallery("{p.stem}")' for p in sorted(HERE.parent.glob("gallery/*.toml"))}
    code = _REPEATED.format(models=f"[{', '.join(models.values())}]")
    turns = [[_run(code, checkout) for checkout in (None, BASELINE)] for _ in range(3)]
    rows = []
    for i, name in enumerate(models):
        rows.append([name])
        for job in (0, 1):
            ours, theirs = (statistics.median(turn[k][i][job] for turn in turns) for k in (0, 1))
            rows[-1] += [f"{1000 * ours:.1f}", f"{ours / theirs:.2f}"]
    show(["Model", "Build", "Over the baseline's", "Build and solve", "Over the baseline's"], rows)
