"""PyPI `langevin`, a C++ code that needs Python 3.12 or later and an environment of its own."""

import os
import shutil
import subprocess
from pathlib import Path

VERSION = "2025.12.16a4"
_HOME = Path(".venv-peer")


def install():
    """Returns whether it can be used. PEER_PYTHON may name the interpreter."""
    if (_HOME / ".installed").exists():
        return True
    names = [os.environ.get("PEER_PYTHON", ""), "python3.12", "python3.13", "python3.14"]
    for python in filter(None, map(shutil.which, names)):
        steps = (
            [python, "-m", "venv", _HOME],
            [_HOME / "bin/pip", "install", "numpy"],
            [_HOME / "bin/pip", "install", "--pre", "--no-deps", f"langevin=={VERSION}"],
        )
        if all(subprocess.run(words, capture_output=True).returncode == 0 for words in steps):
            (_HOME / ".installed").touch()
            return True
    return False


class Peer:
    def __init__(self, method, a, sites, seed=1, dt=0.25):
        words = [
            _HOME / "bin/python",
            Path(__file__).with_name("peer_script.py"),
            method,
            a,
            sites,
            seed,
            dt,
        ]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = subprocess.Popen(list(map(str, words)), text=True, **pipes)
        self.seconds = self.density = 0.0

    def advance(self, steps):
        for _ in range(steps // 10):
            print(file=self._process.stdin, flush=True)
            elapsed, self.density = map(float, self._process.stdout.readline().split())
            self.seconds += elapsed

    def close(self):
        self._process.communicate()
