"""From a tree of nodes to a Config, with the checks that involve several sections."""

from __future__ import annotations

import dataclasses
from pathlib import Path

from ..models.base import SOURCE, SettingError
from ..models.system.description import System
from .avalanches import checked_avalanches
from .keys import Reading
from .node import Node
from .settings import Config
from .system_checks import check_system


def validate(root: Node, folder: Path, default_directory: Path) -> Config:
    """`folder` is where files that the config names are looked for first."""
    try:
        reading = Reading(Config, root, folder, default_directory)
        config: Config = reading.build(Config)
        if config.avalanches:
            config = checked_avalanches(config, reading)
        if config.spreading:
            _check_spreading(config)
        config.program()
        if isinstance(config.model, System):
            reading.warnings += check_system(config, config.model, root)
    except SettingError as error:
        raise _nearest_node(root, error.key).error(error.cause) from None
    return dataclasses.replace(config, warnings=tuple(reading.warnings))


def _nearest_node(root: Node, key: str) -> Node:
    """The node of this key or, if the key was left out, one that points at its section."""
    node = root
    for name in key.split("."):
        node = node.find(name) or Node(None, key, node.source, node.line)
    return node


def _check_spreading(config: Config) -> None:
    assert config.spreading is not None
    if config.program().absorbing_values != (0.0,):
        cause = f"needs {config.order_parameter} = 0 to be absorbing"
        raise SettingError("spreading", f"{cause}: not so for {config.model.name}")
    if SOURCE in config.model.parameters() and config.parameters[SOURCE.name]:
        raise SettingError("model.h", "must be 0 for spreading trials")
    if config.replicas > 1 or config.first_replica:
        raise SettingError("replicas", "does not apply to spreading: raise spreading.trials")
    if config.output.snapshots.value:
        raise SettingError("output.snapshots", "spreading trials have no one field to store")
    if config.program().moves_when_absorbed and not config.spreading.has_box:
        cause = f"is needed for {config.model.name} trials, in which a field moves everywhere"
        raise SettingError("lattice.shape", cause)
