"""Whether a system's step is short enough for the fluctuations of each noisy field.

Its drift is followed at any dt. But the noise comes in one kick in the middle of the step, so a
field that relaxes at the rate r keeps only r·dt / sinh(r·dt) of its variance.
"""

from __future__ import annotations

import math

from ..config.settings import Config
from ..config.system_checks import plain_start_range
from ..formulas.arrays import evaluate
from ..models.system.description import System
from .typical_state import resting_level, terms_by_field, typical_state

_WARNED, _HARMLESS = 1.0, 0.24  # r·dt, at which 15% and 1% are lost


def stiff_noise_warnings(config: Config) -> list[str]:
    if not isinstance(config.model, System):
        return []
    # The resting level matters more than the start, which is not worth reading files for.
    state, warnings = typical_state(config, plain_start_range), []
    for field, terms in terms_by_field(config.model, state):
        level = [state[field], *resting_level(terms.drift, field, state)][-1]
        nudge = 1e-6 * (abs(level) or 1.0)
        here, above = ({**state, field: level + each} for each in (0.0, nudge))
        rate = float(evaluate(terms.drift, here) - evaluate(terms.drift, above)) / nudge
        is_noisy = any(abs(evaluate(each, above)) > 0 for each in terms.amplitudes.values())
        if is_noisy and _WARNED < rate * config.dt < math.inf:
            warnings.append(
                f"time.dt: {field} relaxes at a rate of about {rate:.2g}, so at dt = {config.dt:g} "
                "its fluctuations come out too small, though its drift is right. "
                f"dt = {_HARMLESS / rate:.1g} would do"
            )
    return warnings
