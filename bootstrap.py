"""Run a command in this checkout's virtual environment, setting that up first if need be.

python3 bootstrap.py fishmdp models
python3 bootstrap.py pytest

The environment is .venv, or the folder that FISHMDP_VENV names.
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
EXTRAS = {"fishmdp": "excel", "python": "excel", "pytest": "test"}  # any other command: dev


def prepare(folder: Path, extra: str) -> Path:
    """Return the environment's folder of programs, with the project and an extra installed."""
    programs = folder / ("Scripts" if os.name == "nt" else "bin")
    wanted = hashlib.sha256(os.fsencode(ROOT) + (ROOT / "setup.cfg").read_bytes()).hexdigest()
    stamp = folder / f"fishmdp-{extra}.stamp"
    if stamp.exists() and stamp.read_text() == wanted:
        return programs
    print(f"Installing fishmdp[{extra}] into {folder} ...", file=sys.stderr)
    has_pip = any(programs.glob("pip*"))
    if not has_pip and subprocess.call([sys.executable, "-m", "venv", str(folder)]):
        sys.exit("cannot make a virtual environment; on Debian or Ubuntu, install python3-venv")
    install = [str(programs / "python"), "-m", "pip", "install", "--quiet", "-e", f".[{extra}]"]
    if subprocess.call(install, cwd=ROOT, stdout=sys.stderr):
        sys.exit("pip failed; see its message above, and run this again")
    stamp.write_text(wanted)
    return programs


def main() -> int:
    """Run the command, and return its exit status."""
    if sys.version_info < (3, 11):  # noqa: UP036  (this is the check that makes it so)
        sys.exit("fishmdp needs Python 3.11 or later; run this with a newer one")
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    command, *arguments = sys.argv[1:]
    folder = Path(os.environ.get("FISHMDP_VENV") or ROOT / ".venv").resolve()
    programs = prepare(folder, EXTRAS.get(command, "dev"))
    try:
        return subprocess.call([str(programs / command), *arguments])
    except FileNotFoundError:
        sys.exit(f"there is no {command} in {programs}; try fishmdp, python or pytest")
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
