"""A file that is put together in memory."""

from __future__ import annotations

import io
from typing import Any


class FileImage(io.RawIOBase):
    """A file as the list of writes that make it.

    HDF5 copes badly with a failing disk, so it writes only here. Space that it sets aside for the
    fields, and never touches, costs nothing.
    """

    def __init__(self) -> None:
        self.writes: list[tuple[int, bytes]] = []
        self.size = 0
        self.field_offsets: dict[str, int] = {}
        self._position = 0

    def seek(self, offset: int, whence: int = 0, /) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def write(self, data: Any, /) -> int:
        self.writes.append((self._position, written := bytes(data)))
        self._position += len(written)
        self.size = max(self.size, self._position)
        return len(written)

    def readinto(self, buffer: Any, /) -> int:
        start, target = self._position, bytearray(len(buffer))
        for offset, data in self.writes:
            low, high = max(offset, start), min(offset + len(data), start + len(target))
            if low < high:
                target[low - start : high - start] = data[low - offset : high - offset]
        memoryview(buffer)[:] = target
        self._position += len(target)
        return len(target)

    def truncate(self, size: int | None = None, /) -> int:
        self.size = self._position if size is None else size
        return self.size
