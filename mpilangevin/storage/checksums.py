"""The checksum of a field: a sum mod 2⁶⁴ over its sites, and so the same for any slabs."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np

from .document import DamagedFileError

MODULUS = 2**64
_SITES_AT_ONCE = 2**15


def checksum_of(values: np.ndarray, first_site: int = 0) -> int:
    """The sum over consecutive sites of their bits as float64, mixed with the site's number."""
    flat, total = np.asarray(values).reshape(-1), 0
    for start in range(0, flat.size, _SITES_AT_ONCE):
        piece = flat[start : start + _SITES_AT_ONCE].astype(np.float64, copy=False).view(np.uint64)
        first = first_site + start
        odd_weights = np.arange(2 * first + 1, 2 * (first + piece.size), 2, dtype=np.uint64)
        total += int(((piece ^ (piece >> np.uint64(32))) * odd_weights).sum())
    return total % MODULUS


class CheckedField:
    """A field in an open file, indexed like an array.

    A read of the whole field, at once or in consecutive pieces, is checked against the stored
    checksum, and raises DamagedFileError if they differ.
    """

    def __init__(self, file: Any, path: Path, name: str) -> None:
        self._dataset = file["fields"][name]
        self.shape, self.dtype = self._dataset.shape, self._dataset.dtype
        self._path, self._name = path, name
        self._expected = json.loads(file.attrs["info"])["checksums"][name]
        self._sites_read = self._checksum = 0

    def __getitem__(self, index: Any) -> np.ndarray:
        values = np.asarray(self._dataset[index])
        if values.size == self._dataset.size:
            self._sites_read = self._checksum = 0
        elif self._first_site_of_run(index) != self._sites_read:
            return values
        self._checksum = (self._checksum + checksum_of(values, self._sites_read)) % MODULUS
        self._sites_read += values.size
        if self._sites_read == self._dataset.size and self._checksum != self._expected:
            raise DamagedFileError(
                f"{self._path}: is damaged, or was edited: the checksum of {self._name} is wrong"
            )
        return values

    def _first_site_of_run(self, index: Any) -> int | None:
        """Where `index` starts, if it is a tuple of slices that picks consecutive sites."""
        if not isinstance(index, tuple) or not all(isinstance(each, slice) for each in index):
            return None
        cuts = (*index, *[slice(None)] * (len(self.shape) - len(index)))
        first, last, count = 0, 0, 1
        for cut, side in zip(cuts, self.shape, strict=True):
            if not (picked := range(side)[cut]):
                return None
            first, last = first * side + picked[0], last * side + picked[-1]
            count *= len(picked)
        return first if last - first + 1 == count else None
