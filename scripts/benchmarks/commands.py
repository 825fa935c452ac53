"""Commands as users wait for them: whole processes."""

import subprocess
import sys
import tempfile

from timing import Task, in_turns, ms, show

MAIN_JOB = ["compare", "sethi-lognormal", "--no-cache"]


def main_job() -> None:
    """Time the main job as a whole process, in ms, with and without its plans and files."""
    with tempfile.TemporaryDirectory() as folder:
        kinds = {
            "tables alone": ["--no-plans"],
            "with plans": [],
            "with plans, figures and report": ["--out", folder],
        }
        commands = ([sys.executable, "-m", "fishmdp", *MAIN_JOB, *more] for more in kinds.values())
        tasks = (
            Task(lambda _, c=c: subprocess.run(c, check=True, capture_output=True))
            for c in commands
        )
        times = [seconds for seconds, _ in in_turns(*tasks)]
    rows = [[kind, ms(t), f"{t / times[0]:.2f}"] for kind, t in zip(kinds, times, strict=True)]
    show(["compare sethi-lognormal", "Time", "Ratio"], rows)
