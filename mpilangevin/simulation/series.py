"""The time series of one lattice run, as rank 0 keeps them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..config.settings import Config
from ..lattice.sums import Sums
from ..statistics.estimates import standard_error
from ..storage.document import Document

# Block means take 64 times the room of the series. So they are kept for the first samples, and
# then only for a few in each doubling of time.
_FIRST_WITH_BLOCKS = 2048
_BLOCK_ROWS_PER_DOUBLING = 64


class Series:
    def __init__(self, config: Config, names: Sequence[str], block_sites: np.ndarray) -> None:
        self._config, self._block_sites = config, block_sites
        self.count = 0
        self.last_step = -1
        # Each array is a list of pieces, joined only when it is written.
        self._pieces: dict[str, list[np.ndarray]] = {}
        for group in ("series", "blocks"):
            self._pieces[f"{group}/step"] = [np.zeros(0, np.int64)]
        for name in names:
            self._pieces[f"series/{name}"] = [np.zeros(0)]
            self._pieces[f"series/{name}_error"] = [np.zeros(0)]
            self._pieces[f"blocks/{name}"] = [np.zeros((0, len(block_sites)))]

    def restore(self, document: Document) -> None:
        self._pieces = {path: [document.arrays[path]] for path in self._pieces}
        self.keep_up_to(document.info["step"])

    def extend(self, steps: np.ndarray, sums: Mapping[str, Sums]) -> None:
        """Add samples. Sums of one sample stand for all the steps: the state is frozen."""
        keeps_blocks = self._keeps_blocks(steps)
        source = np.minimum(np.arange(len(steps)), len(next(iter(sums.values())).places) - 1)
        added = {"series/step": steps, "blocks/step": steps[keeps_blocks]}
        for name, each in sums.items():
            block_means = each.per_block() / self._block_sites
            added[f"series/{name}"] = (each.total() / self._block_sites.sum())[source]
            added[f"series/{name}_error"] = standard_error(block_means, self._block_sites)[source]
            added[f"blocks/{name}"] = block_means[source[keeps_blocks]]
        for path, values in added.items():
            self._pieces[path].append(values)
        self.count, self.last_step = self.count + len(steps), int(steps[-1])

    def keep_up_to(self, last_step: int) -> None:
        arrays = self._joined()
        for path, values in arrays.items():
            steps = arrays[f"{path.partition('/')[0]}/step"]
            self._pieces[path] = [values[steps <= last_step]]
        steps = self._pieces["series/step"][0]
        self.count, self.last_step = len(steps), int(steps.max(initial=-1))

    def arrays(self) -> dict[str, np.ndarray]:
        arrays = self._joined()
        for group in ("series", "blocks"):
            arrays[f"{group}/t"] = np.asarray(self._config.time_of(arrays[f"{group}/step"]), float)
        return {**arrays, "blocks/weight": self._block_sites}

    def _joined(self) -> dict[str, np.ndarray]:
        for pieces in self._pieces.values():
            pieces[:] = [np.concatenate(pieces)]
        return {path: pieces[0] for path, pieces in self._pieces.items()}

    def _keeps_blocks(self, steps: np.ndarray) -> np.ndarray:
        mantissas, exponents = np.frexp(np.append(self.last_step, steps).astype(float))
        bins = (
            np.floor(2 * mantissas * _BLOCK_ROWS_PER_DOUBLING)
            + exponents * _BLOCK_ROWS_PER_DOUBLING
        )
        return np.asarray(
            (np.diff(bins) > 0) | (self.count + np.arange(len(steps)) < _FIRST_WITH_BLOCKS)
        )
