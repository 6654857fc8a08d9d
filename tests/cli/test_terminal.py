"""The command on odd terminals, and when it is interrupted at once."""

import os
import signal
import subprocess

import pytest

from mpisim.cli import arguments
from tests.helpers import ENVIRONMENT, finish, start, sweep


def test_a_signal_is_answered_before_any_run_has_started(here, monkeypatch, capsys):
    def endless(groups):
        os.kill(os.getpid(), signal.SIGTERM)
        while True:
            continue

    monkeypatch.setattr(arguments, "expand", endless)
    assert sweep("--grid 2x2 --chi 2") == 75
    assert "before any run had started" in capsys.readouterr().out
    assert not list(here.iterdir())


@pytest.mark.parametrize("encoding", ["latin-1", "ascii"])
def test_any_terminal_encoding(here, encoding):
    environment = {**ENVIRONMENT, "PYTHONIOENCODING": encoding}
    code, output = finish(start("--grid 1x2 --chi 2 --steps 1", env=environment, encoding=encoding))
    assert (code, "chi=2" in output) == (0, True)
    subprocess.run(["mpisim", "--help"], env=environment, check=True, capture_output=True)
