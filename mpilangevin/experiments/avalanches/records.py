"""The form in which avalanches are stored, and how often."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...config.settings import Config
from ...storage.document import Document, in_group
from ...storage.labels import Kind, Status

QUANTITIES = {"size": np.float64, "duration": np.float64, "area": np.float64, "finished": np.bool_}

_FEW_ENTRIES = 2**12
_GROWTH = 1.25


def results_document(
    config: Config,
    status: Status,
    replicas: Sequence[tuple[int, Mapping[str, np.ndarray]]],
    **info: Any,
) -> Document:
    """The avalanches of each (replica's number, arrays), one after the other."""
    arrays = {
        name: np.concatenate([np.zeros(0, kind), *(each[name] for _, each in replicas)])
        for name, kind in QUANTITIES.items()
    }
    numbers = np.array([number for number, _ in replicas], np.int64)
    arrays["replica"] = np.repeat(numbers, [len(each["size"]) for _, each in replicas] or 0)
    facts = {
        "kind": Kind.AVALANCHES.value,
        "status": status.value,
        "order_parameter": config.order_parameter,
        "replicas": len(replicas),
        "avalanches": len(arrays["size"]),
        "cut_off": int(np.count_nonzero(~arrays["finished"])),
    }
    stored = in_group("avalanches", arrays) | {"series/t": np.zeros(0)}
    return Document(config.as_dict(), facts | info, stored)


class GrowthGate:
    """Lets a large file be rewritten only once it has grown by a quarter.

    All those writes together then take five times the bytes of the last one.
    """

    def __init__(self) -> None:
        self._written = 0.0

    def opens_for(self, entries: float) -> bool:
        if _FEW_ENTRIES < entries < _GROWTH * self._written:
            return False
        self._written = entries
        return True
