"""Running the configs in configs/, and reading back what `analyze` says."""

import json
import math
import re
import subprocess
import sys
from pathlib import Path

from PIL import Image

from mpilangevin import load
from mpilangevin.config.loading import load_config

CONFIGS = Path(__file__).with_name("configs")
RUNS = Path("runs/validation")
FIGURES = Path("docs/figures")
_PROGRAM = (sys.executable, "-m", "mpilangevin")


def settings(name, *changes):
    return load_config(CONFIGS / f"{name}.yaml", changes)


def recorded_critical_point(name):
    """The key, its value and its standard error: half the half width that `critical` gave."""
    text = (CONFIGS / f"{name}.yaml").read_text("utf-8")
    key, half_width = re.search(r"^# Critical (\w+) \+/- (\S+),", text, re.MULTILINE).groups()
    return key, settings(name).parameters[key], float(half_width) / 2


def run(name, *changes):
    directory = RUNS / "_".join((name, *changes))
    overrides = ("--set", *changes) if changes else ()
    words = ("run", CONFIGS / f"{name}.yaml", "--resume", "-o", directory, *overrides)
    subprocess.run(("mpiexec", "-n", "2", *_PROGRAM, *words), check=True)
    return directory


def search(name, bracket, tolerance, *changes):
    directory = RUNS / "_".join((name, "search", *changes))
    options = "--bracket", *map(str, bracket), "--tolerance", str(tolerance), "--set", *changes
    words = ("critical", CONFIGS / f"{name}.yaml", "--resume", "-o", directory, *options)
    subprocess.run(("mpiexec", "-n", "2", *_PROGRAM, *words), check=True)
    return load(directory)


def analyze(directory, window, *options):
    words = (*_PROGRAM, "analyze", directory, "--json", "--window", *map(str, (*window, *options)))
    return json.loads(subprocess.run(words, check=True, stdout=subprocess.PIPE).stdout)


def plot(figure, *arguments):
    path = FIGURES / f"{figure}.png"
    subprocess.run((*_PROGRAM, "plot", *map(str, arguments), "-o", path), check=True)
    # A palette keeps the committed figures small.
    Image.open(path).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE).save(
        path, optimize=True
    )


def critical_exponents(name, windows, *changes):
    """The run at the critical point, and for each window its exponents as (value, error).

    The errors count the critical point's. Two smaller runs, four standard errors to each side,
    give how fast the exponents change with it.
    """
    key, value, error = recorded_critical_point(name)
    config, directory = settings(name, *changes), run(name, *changes)
    if config.spreading:
        smaller = f"spreading.trials={config.spreading.trials // 8}"
    else:
        first, *others = config.lattice.shape
        smaller = f"lattice.shape={[first // 4, *others]}".replace(" ", "")
    shorter = f"time.t_max={max(last for _, last in windows)}"
    sides = [
        run(name, *changes, f"model.{key}={value + sign * 4 * error:.7g}", smaller, shorter)
        for sign in (-1, 1)
    ]

    def exponents(window):
        found, below, above = (analyze(each, window) for each in (directory, *sides))
        return {
            each: (
                found[each]["value"],
                math.hypot(found[each]["error"], (above[each]["value"] - below[each]["value"]) / 8),
            )
            for each in ("theta", "delta", "eta", "z")
            if each in found
        }

    return directory, [exponents(window) for window in windows]
