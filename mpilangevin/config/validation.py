"""From a tree of nodes to a Config."""

from __future__ import annotations

from pathlib import Path

from .._paths import user_path
from ..models.base import SettingError
from ..schemes import SCHEMES
from . import equation, limits, scalars
from .model import read_model
from .node import Node
from .settings import Config, Output, Spreading, Times, nearest_steps

_REQUIRED = ("model", "lattice", "time")
_OPTIONAL = (
    "scheme", "initial", "seed", "replicas", "first_replica", "measure", "output", "spreading",
)  # fmt: skip
_FEWEST_BATCHES = 32  # for a usable error bar
_DEFAULT_BATCH = 1024


def validate(root: Node, folder: Path, default_directory: Path) -> Config:
    """`folder` is where files that the config names are looked for first."""
    try:
        config = _assemble(root, folder, default_directory)
        config.program()
    except SettingError as error:
        raise _nearest_node(root, error.key).error(error.cause) from None
    return config


def _nearest_node(root: Node, key: str) -> Node:
    """The node of this key or, if the key was left out, one that points at its section."""
    node = root
    for name in key.split("."):
        node = node.find(name) or Node(None, key, node.source, node.line)
    return node


def _assemble(root: Node, folder: Path, default_directory: Path) -> Config:
    given = root.section((*_REQUIRED, *_OPTIONAL), _REQUIRED)
    top = {name: Node(None, name, root.source) for name in _OPTIONAL} | given
    is_spreading = "spreading" in given

    def count(name: str, default: int, low: int, high: int) -> int:
        return scalars.integer(top[name], low, high) if name in given else default

    warnings: list[str] = []
    model, parameters = read_model(top["model"], folder, warnings)
    lattice, halo_depth = equation.read_lattice(top["lattice"], model, is_spreading)
    initial = equation.read_initial(top["initial"], model, folder, is_spreading)
    dt, last_step = _read_time(top["time"])
    config = Config(
        model=model,
        parameter_values=tuple(parameters.items()),
        lattice=lattice,
        halo_depth=halo_depth,
        scheme=scalars.choice(top["scheme"], SCHEMES)
        if "scheme" in given
        else model.default_scheme,
        dt=dt,
        last_step=last_step,
        starts=tuple(initial.items()),
        seed=None if top["seed"].value is None else count("seed", 0, 0, limits.SEED),
        replicas=count("replicas", 1, 1, limits.REPLICAS),
        first_replica=count("first_replica", 0, 0, 2**62),
        measure=_read_times(top["measure"]) if top["measure"].value else Times(),
        output=_read_output(top["output"], default_directory),
        spreading=_read_spreading(top["spreading"], top["lattice"]) if is_spreading else None,
        warnings=tuple(warnings),
    )
    for key, times, most in (
        ("measure", config.measure, limits.SPREADING_SAMPLES if is_spreading else limits.SAMPLES),
        ("output.snapshots", config.output.snapshots, limits.SNAPSHOTS),
    ):
        if (samples := times.most_samples(dt, last_step)) > most:
            raise SettingError(key, f"asks for {samples:.3g} samples, and the limit is {most:,}")
    if is_spreading:
        _check_spreading(config)
    return config


def _read_time(node: Node) -> tuple[float, int]:
    entries = node.section(("dt", "t_max"), ("dt", "t_max"))
    dt, t_max = scalars.positive(entries["dt"]), scalars.number(entries["t_max"], 0)
    if t_max / dt > limits.STEPS:
        raise entries["t_max"].error(f"needs {t_max / dt:.3g} steps, and the limit is 2^47")
    last_step = int(nearest_steps(t_max, dt))
    if t_max > 0 and last_step == 0:
        raise entries["t_max"].error(f"is shorter than one step of dt = {dt:g}")
    return dt, last_step


def _read_times(node: Node) -> Times:
    kind, given = "times", node
    if isinstance(node.value, dict) or not isinstance(node.value, list) and node.key == "measure":
        kind, given = node.one_of(("per_decade", "every", "times"))
    if kind == "times":
        return Times(kind, tuple(sorted({scalars.number(each, 0) for each in given.items()})))
    if kind == "every":
        return Times(kind, scalars.positive(given))
    return Times(kind, scalars.integer(given, 1, limits.SAMPLES))


def _read_output(node: Node, default_directory: Path) -> Output:
    entries = node.section(("directory", "snapshots", "checkpoint_every", "wall_time"))
    directory = default_directory
    if given := entries.pop("directory", None):
        directory = user_path(scalars.text(given), given.place)
    given = entries.pop("snapshots", None)
    snapshots = Output.snapshots if given is None or given.value is None else _read_times(given)
    durations = {
        name: scalars.duration(each) for name, each in entries.items() if each.value is not None
    }
    return Output(directory, snapshots, **durations)


def _read_spreading(node: Node, lattice: Node) -> Spreading:
    entries = node.section(("trials", "enrich", "batch"), ("trials",))
    trials = scalars.integer(entries["trials"], 1, limits.TRIALS)
    batch = min(-(-trials // _FEWEST_BATCHES), _DEFAULT_BATCH)
    if "batch" in entries:
        batch = scalars.integer(entries["batch"], 1, limits.BATCH)
    enrich = "enrich" in entries and scalars.flag(entries["enrich"])
    return Spreading(trials, batch, enrich, has_box=lattice.find("shape") is not None)


def _check_spreading(config: Config) -> None:
    assert config.spreading is not None
    if config.program().absorbing_values != (0.0,):
        raise SettingError(
            "spreading", f"needs rho = 0 to be absorbing: not so for {config.model.name}"
        )
    if config.parameters["h"]:
        raise SettingError("model.h", "must be 0 for spreading trials")
    if config.replicas > 1 or config.first_replica:
        raise SettingError("replicas", "does not apply to spreading: raise spreading.trials")
    if config.output.snapshots.value:
        raise SettingError("output.snapshots", "spreading trials have no one field to store")
    if config.program().moves_when_absorbed and not config.spreading.has_box:
        cause = f"is needed for {config.model.name} trials, whose phi moves everywhere"
        raise SettingError("lattice.shape", cause)
