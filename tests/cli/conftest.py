import shlex

import pytest

from hil.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """`hil` in this process: its exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        monkeypatch.setattr("sys.argv", ["hil", *shlex.split(line)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run
