"""fishmdp against the oracle. FISHMDP_ORACLE_FORMULAS=5000 tries that many formulas.

To see one seed's model and gaps: PYTHONPATH=tests python -m oracle.run SEED --invariance --all
"""

import os

import pytest
from oracle import sums
from oracle.comparison import build, invariances, judge
from oracle.generator import KINDS, random_case

SEEDS = range(int(os.environ.get("FISHMDP_ORACLE_FORMULAS", 2 * len(KINDS))))
BATCHES = [SEEDS[start : start + len(KINDS)] for start in SEEDS[:: len(KINDS)]]


@pytest.mark.parametrize("seeds", BATCHES, ids=lambda seeds: f"{seeds[0]}-{seeds[-1]}")
def test_a_model_gives_the_oracles_answer_however_it_is_written(seeds):
    failures, warned = [], []
    for seed in seeds:
        case = random_case(seed)
        built, expected = build(case), sums.answer(case)
        verdicts = {"oracle": judge(case, built, expected)}
        if seed % 3 == 0:  # these cost five more builds
            verdicts |= invariances(seed, case, built, expected)
        for check, verdict in verdicts.items():
            if verdict.is_failure:
                failures.append(f"seed {seed} [{check}] {verdict.outcome}: {verdict.detail}")
        if built.warnings:
            warned.append(seed)
    assert not failures, "\n".join(failures)
    # A warning excuses a disagreement, so warnings must be the exception.
    assert len(warned) <= len(KINDS) // 5, f"seeds {warned} warn"
