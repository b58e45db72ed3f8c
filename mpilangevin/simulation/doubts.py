"""What a user should hear about a config that is valid, before it runs."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

from .._errors import InputError
from ..config.settings import Config
from .step_error import step_warning

_MOST_CHECKED = 16  # of a scan's points, evenly spread


def doubts_about(config: Config, points: Sequence[Config] = ()) -> list[str]:
    """Warnings about the config or, for a scan or a search, about its points."""
    last = len(points) - 1
    chosen = sorted({last * n // (_MOST_CHECKED - 1) for n in range(_MOST_CHECKED) if points})
    for each in [points[n] for n in chosen] or [config]:
        with suppress(InputError):  # an initial file that is gone, which a resume does not need
            if warning := step_warning(each):
                return [*config.warnings, warning]
    return list(config.warnings)
