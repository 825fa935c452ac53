"""Compare fishmdp with the oracle on a range of seeds, and print each disagreement and the totals.

    PYTHONPATH=tests python -m oracle.run 0 5000 --answers FOLDER

It tries whichever fishmdp Python finds, so one folder of answers serves for several versions.
"""

import argparse
import collections
import hashlib
import time
from pathlib import Path

import numpy as np
from oracle import sums
from oracle.comparison import build, invariances, judge
from oracle.generator import kind_of, random_case

import fishmdp as fm

OUTCOMES = ("agrees", "undecided", "warned", "silent", "refused", "crashed")


def stored_answer(case, effort, folder):
    """The oracle's answer, from the folder if it is there. The key is the whole model."""
    if folder is None:
        return sums.answer(case, effort)
    key = hashlib.sha256(f"{sums.REVISION} {effort} {case}".encode()).hexdigest()
    path = folder / f"{key[:24]}.npz"
    if path.exists():
        with np.load(path) as arrays:
            return sums.Answer(**arrays)
    answer = sums.answer(case, effort)
    folder.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_suffix(".part.npz")
    np.savez(unfinished, **vars(answer))
    unfinished.replace(path)
    return answer


def print_table(title, counts):
    print(f"\n{title:22}" + "".join(f"{outcome:>10}" for outcome in OUTCOMES))
    for name, count in counts.items():
        print(f"{name:22}" + "".join(f"{count[outcome]:10}" for outcome in OUTCOMES))


def parse(arguments):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("start", type=int, help="the first seed")
    parser.add_argument("stop", type=int, nargs="?", help="one past the last; by default one seed")
    parser.add_argument("--answers", type=Path, help="a folder that keeps the oracle's answers")
    parser.add_argument("--effort", type=int, default=1, choices=[1, 4, 16, 64], help="more nodes")
    parser.add_argument("--kind", help="only the models of this kind")
    parser.add_argument("--invariance", action="store_true", help="also write each in other ways")
    parser.add_argument("--all", action="store_true", help="also print the models that agree")
    return parser.parse_args(arguments)


def main(arguments=None):
    """Return 1 if any model is refused, crashes or disagrees with no warning, and else 0."""
    options = parse(arguments)
    by_kind = collections.defaultdict(collections.Counter)
    by_check = collections.defaultdict(collections.Counter)
    parts = collections.Counter()
    oracle_seconds = build_seconds = warned = failures = 0
    for seed in range(options.start, options.stop or options.start + 1):
        if options.kind not in (None, kind_of(seed).__name__):
            continue
        case = random_case(seed)
        start = time.process_time()
        expected = stored_answer(case, options.effort, options.answers)
        oracle_seconds += time.process_time() - start
        built = build(case)
        build_seconds += built.seconds
        warned += bool(built.warnings)
        verdicts = {"oracle": judge(case, built, expected)}
        by_kind[case.kind][verdicts["oracle"].outcome] += 1
        parts.update(verdicts["oracle"].parts)
        if options.invariance:
            verdicts |= invariances(seed, case, built, expected)
        for check, verdict in verdicts.items():
            by_check[check][verdict.outcome] += 1
            failures += verdict.is_failure
            if options.all or verdict.outcome not in ("agrees", "undecided"):
                head = f"seed {seed} {case.kind} [{check}] {verdict.outcome}: {verdict.detail}"
                print(f"{head}; built in {built.seconds:.2f} s; {case}", flush=True)
    print_table("Kind", dict(sorted(by_kind.items())))
    print_table("Check, all kinds", by_check)
    print(f"\nDisagreements by part: {dict(parts)}. Builds that warned, right or wrong: {warned}.")
    print(f"CPU: oracle {oracle_seconds:.1f} s, builds {build_seconds:.1f} s, of {fm.__file__}")
    return int(failures > 0)


if __name__ == "__main__":
    raise SystemExit(main())
