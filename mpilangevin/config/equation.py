"""Moved: import these from `scalars` and `starts`."""

from .scalars import find_file
from .starts import value_range

__all__ = ["find_file", "value_range"]
