"""A seed's bits, for every model, scheme and kind of run, against those on record.

To record one: `python tests/test_recorded_bits.py NAME…`. Do so only for a new case, or for a
faster sampler of the same law, and then say in docs/files.md from which version the bits differ.
"""

import hashlib
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from harness import EVERY_STEP, config

import mpilangevin

RECORD = Path(__file__).parent / "data/recorded_bits.json"
RANDOM = {"rho": {"random": [0, 2]}, "phi": {"random": [0, 2]}}
WALLS = ["absorbing", {"value": 0.7}, "reflecting"]
SOURCE = {"p": {"h": 0.05}}


def trials(model, dimension, **more):
    return config(model, t_max=20, dimension=dimension, spreading={"trials": 96, **more})


CASES = {
    **{f"{m} {s}": ("run", config(m, (300,), 20, scheme=s)) for m, s in EVERY_STEP},
    "walls": ("run", config("manna", (5, 7, 19), 3, 0.1, boundary=WALLS, dx=0.8, initial=RANDOM)),
    "bonds": ("run", config("diffusive", (9, 21), boundary=["reflecting", "periodic"])),
    "point": ("run", config(shape=(40, 40), t_max=9, initial={"rho": {"point": 5}})),
    "absorbed": ("run", config(shape=(20,), t_max=500, p={"a": 0.5})),
    "no noise": ("run", config("manna", p={"sigma2": 0}, initial=RANDOM)),
    "source": ("run", config(**SOURCE)),
    "source symmetric": ("run", config(scheme="symmetric", **SOURCE)),
    "source pechenik-levine": ("run", config(scheme="pechenik-levine", **SOURCE)),
    "generalised voter": ("run", config("voter", (12, 17), p={"a": 0.5, "b": 1})),
    "functions": (
        "run",
        config("cubic", p={"reaction": "a*tanh(rho) - b*rho**1.5*exp(-c) - rho*log(2 + rho**c)"}),
    ),
    "replicas": ("run", config("manna", replicas=3, first_replica=2)),
    "spreading": ("run", trials("dp", 1)),
    "spreading manna": ("run", trials("manna", 2)),
    "enriched": ("run", trials("memory", 1, enrich=True, batch=48)),
    "scan": ("scan", config(shape=(200,), t_max=40, replicas=2), "a", [2.0, 2.5]),
}


def digests(name):
    command, *arguments = CASES[name]
    directory = tempfile.mkdtemp(dir=".")
    results = getattr(mpilangevin, command)(*arguments, directory=directory)
    arrays = {f"series/{each}": values for each, values in results.series.items()}
    if results.info["kind"] == "lattice":
        fields = mpilangevin.load(f"{directory}/checkpoint.h5").info["checksums"]
        arrays |= {f"fields/{each}": results.field(each) for each in fields}
    return {
        path: hashlib.sha256(np.asarray(values, float).tobytes()).hexdigest()[:12]
        for path, values in sorted(arrays.items())
    }


@pytest.mark.parametrize("name", CASES)
def test_a_seed_gives_the_recorded_bits(name):
    recorded, found = json.loads(RECORD.read_text())[name], digests(name)
    assert {path: found.get(path) for path in recorded} == recorded


if __name__ == "__main__":
    record = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    record |= {name: digests(name) for name in sys.argv[1:] or CASES}
    rows = (f"{json.dumps(name)}: {json.dumps(each)}" for name, each in record.items())
    RECORD.write_text("{\n" + ",\n".join(rows) + "\n}\n")
