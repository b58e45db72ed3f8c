"""The manual's table of keys. `python -m mpilangevin.config.reference docs/config.md` renews it."""

from __future__ import annotations

import re
import sys
from pathlib import Path

import yaml

from .keys import REQUIRED, Key, keys_of
from .settings import Config

_HEADER = "| key | meaning | value | default | may change on a resume |\n|---|---|---|---|---|\n"


def with_table_of_keys(page: str) -> str:
    """The page, with the rows of its table of keys made afresh from the declarations."""
    table = _HEADER + "".join(map(_row, keys_of(Config)))
    renewed, count = re.subn(rf"{re.escape(_HEADER)}(\|.*\n)*", lambda _: table, page)
    if count != 1:
        raise ValueError("the page must hold one table of keys")
    return renewed


def _row(key: Key) -> str:
    cells = f"`{key.name}`", key.help, key.type.description, _default(key), key.on_resume.value
    return f"| {' | '.join(cells)} |\n"


def _default(key: Key) -> str:
    if key.default_help or key.default is REQUIRED:
        return key.default_help or "required"
    if callable(key.default) or key.default in (None, {}, []):
        return "none"
    return f"`{yaml.safe_dump([key.default], default_flow_style=True).strip()[1:-1]}`"


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(with_table_of_keys(path.read_text("utf-8")), "utf-8")
