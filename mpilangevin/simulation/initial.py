"""Setting a slab's fields at t = 0."""

from __future__ import annotations

import dataclasses
import hashlib
import os
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from ..config.settings import Config, Initial
from ..config.starts import value_range
from ..lattice.stepper import Stepper
from ..sampling.uniform_field import fill_uniform
from ..storage.fields import Slabs, boxes, stored_field


def set_initial_fields(config: Config, stepper: Stepper, key: int) -> None:
    """Give this rank's sites their values at t = 0. Call `stepper.begin` next.

    It sends no message, and may raise InputError on one rank alone: call it in `team.on_all`.
    Fields that the config cannot set, such as the memory, start at zero.
    """
    fields = {name: stepper.field(name) for name in stepper.program.fields}
    slabs = Slabs(fields, config.lattice.shape, stepper.grid.slab.start)
    for values in slabs.fields.values():
        values[...] = 0
    for number, (name, start) in enumerate(config.starts):
        values = slabs.fields[name]
        if start.kind == "uniform":
            values[...] = start.value
        elif start.kind == "random":
            low, high = start.value
            fill_uniform(values, slabs.first_site, key, number)
            values *= high - low
            values += low
            np.minimum(values, high, out=values)
        elif start.kind == "point":
            plane, *others = (side // 2 for side in slabs.shape)
            if 0 <= plane - slabs.first_plane < len(values):
                values[(plane - slabs.first_plane, *others)] = start.value
        else:
            for own, piece in _file_pieces(config, name, values.shape, slabs.first_plane):
                values[own] = piece


def initial_range(config: Config, name: str) -> tuple[float, float]:
    """The least and the greatest value that a field starts with."""
    start = config.initial[name]
    if start.kind == "file":
        pieces = _file_pieces(config, name, config.lattice.shape, 0)
        values = [extreme for _, piece in pieces for extreme in (piece.min(), piece.max())]
    else:
        values = [*np.atleast_1d(start.value), *[0.0] * (start.kind == "point")]
    return float(min(values)), float(max(values))


def file_starts(config: Config) -> dict[str, Initial]:
    """The initial states that come from files, by their field's name."""
    return {name: start for name, start in config.starts if start.kind == "file"}


def check_initial_files(config: Config) -> Config:
    """Read and check each file, a piece at a time. Returns the config with their checksums."""
    checked: dict[str, Any] = {}
    for name, start in file_starts(config).items():
        digest = hashlib.sha256()
        for _, piece in _file_pieces(config, name, config.lattice.shape, 0):
            digest.update(np.ascontiguousarray(piece, "<f8").data)
        checked[name] = dataclasses.replace(start, checksum=digest.hexdigest())
    return config.with_starts(checked)


def _file_pieces(
    config: Config, name: str, slab_shape: tuple[int, ...], first_plane: int
) -> Iterator[tuple[Any, np.ndarray]]:
    start, (low, high) = config.initial[name], value_range(config.model, name)
    try:
        if not os.path.exists(start.value):
            raise InputError(f"{start.value}: no such file on node {socket.gethostname()}")
        with stored_field(Path(start.value), name, config.lattice.shape) as source:
            for own, in_file in boxes(slab_shape, first_plane):
                piece = np.asarray(source[in_file], float)
                for extreme in (piece.min(), piece.max()):
                    if not low <= extreme <= high:
                        rule = (
                            "not be negative"
                            if extreme < low == 0
                            else f"lie in [{low:g}, {high:g}]"
                        )
                        raise InputError(f"{start.value} holds {extreme:g}, but {name} must {rule}")
                yield own, piece
    except InputError as error:
        raise InputError(f"{start.place}: {error}") from None
