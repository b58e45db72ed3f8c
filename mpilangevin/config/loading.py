"""Reading a config from a file or a dict, with overrides."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from .._advice import as_typed
from .._errors import InputError
from .._paths import user_path
from . import decoding, yaml_tree
from .node import Node, from_python
from .settings import Config
from .validation import validate

Source: TypeAlias = "str | os.PathLike[str] | Mapping[str, Any]"
# Either `key=value` texts, as on the command line, or a dict from dotted keys to values.
Overrides: TypeAlias = "Iterable[str] | Mapping[str, Any] | None"

# Sections that hold exactly one of their keys, so that setting one replaces the other.
_EXCLUSIVE = ("measure", "initial.rho", "initial.phi", "output.snapshots")


def load_config(source: Source, overrides: Overrides = None, label: str = "config") -> Config:
    if isinstance(source, Mapping):
        root, folder, name = from_python(source, label), Path(), "run"
    elif isinstance(source, str | os.PathLike):
        path = user_path(source, "config")
        written = decoding.read_text(path)
        root = yaml_tree.parse(decoding.with_plain_spaces(written), str(path), written=written)
        folder, name = path.parent, path.stem
    else:
        raise InputError(f"a config is a file's path or a dict, not a {type(source).__name__}")
    if not isinstance(root.value, dict):
        raise root.error(
            "must hold the keys model, lattice and time. `mpilangevin init` has examples"
        )
    for node in _override_nodes(overrides):
        _place(root, node)
    return validate(root, folder, Path("runs") / name)


def _override_nodes(overrides: Overrides) -> Iterable[Node]:
    if isinstance(overrides, Mapping):
        return [from_python(value, "overrides", key) for key, value in overrides.items()]
    nodes, source = [], as_typed("--set", "overrides")
    for assignment in [overrides] if isinstance(overrides, str) else overrides or ():
        key, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals or not all(key.split(".")):
            raise InputError(
                f"{source}: {assignment!r} is not of the form key=value, as in model.a=1.86"
            )
        if value.startswith(("[", "{", '"', "'", "!")):
            nodes.append(yaml_tree.parse(value, source, key, numbered=False))
        else:  # taken as it stands, so that a # or a colon in a path is kept
            nodes.append(Node(None if value in ("", "null") else value, key, source))
    return nodes


def _place(root: Node, new: Node) -> None:
    *sections, last = new.key.split(".")
    node = root
    for name in sections:
        child = node.find(name)
        if child is None:
            child = node.value[name] = Node(None, node.child_key(name), new.source)
        if not isinstance(child.value, dict) or child.key.lower() in _EXCLUSIVE:
            child.value = {}
        node = child
    old = node.find(last)
    node.value[next((key for key, each in node.value.items() if each is old), last)] = new
