import subprocess
import sys
from importlib import resources

import pytest

BUNDLED = resources.files("fishmdp.model") / "bundled"
MODELS = sorted(file.name[:-5] for file in BUNDLED.iterdir() if file.name.endswith(".toml"))

# Linux hands a parent's ru_maxrss down to its child, so read the child's own high-water mark.
CHILD = """
import sys
import fishmdp as fm

fm.solve(fm.build(fm.load(sys.argv[1])))
if sys.platform == "linux":
    with open("/proc/self/status") as status:
        print(next(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM")))
else:
    import resource

    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


@pytest.mark.skipif(sys.platform not in ("linux", "darwin"), reason="reads the peak memory")
@pytest.mark.parametrize("name", MODELS)
def test_built_and_solved_within_a_gigabyte(name, tmp_path):
    child = subprocess.run(
        [sys.executable, "-c", CHILD, name], cwd=tmp_path, capture_output=True, text=True
    )
    assert child.returncode == 0, child.stderr
    assert 10e6 < int(child.stdout) < 1e9
