import runpy
import sys

import pytest


@pytest.fixture
def command(monkeypatch, tmp_path, capsys):
    """``python -m pwa_reach``, in this process."""

    def run(words, code=0):
        monkeypatch.setattr(sys, "argv", ["pwa-reach", *words.split()])
        with pytest.raises(SystemExit) as caught:
            runpy.run_module("pwa_reach", run_name="__main__")
        assert caught.value.code == code
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    return run
