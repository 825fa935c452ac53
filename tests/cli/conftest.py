import json
import shlex

import pytest

from fishmdp.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FISHMDP_CACHE", raising=False)

    def run(command, status=0):
        assert main(shlex.split(command)) == status
        printed = capsys.readouterr()
        run.warnings = printed.err
        if status == 2:
            assert not printed.out
            return printed.err
        return json.loads(printed.out) if "--json" in command else printed.out

    return run
