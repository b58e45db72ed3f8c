"""Diffusion, then the exact step for aρ + h and noise between two halves of the nonlinear terms.

Repeated, this is Strang's symmetric splitting: the closing half step of diffusion is merely put off
to the next step, and it would not change ⟨ρ⟩. Nothing is frozen, as α is in the paper's scheme.
"""

from __future__ import annotations

from dataclasses import dataclass

from ..lattice.frame import LANES
from ..lattice.geometry import Lattice
from ..lattice.segment import Segment
from ..lattice.stages import Coefficients, Program
from ..models.base import Numbers, SettingError
from ..models.density import RHO, DensityModel
from ..simd.values import Value, fma
from .density import DensityStage, density_program, end_step
from .linear import transition_coefficients


@dataclass(frozen=True)
class _SymmetricStep(DensityStage):
    def sampler_inputs(self, sites: Segment, c: Coefficients) -> tuple[Value, Value]:
        diffused = fma(sites.neighbour_sum(RHO), c["hop"], sites.value(RHO) * c["stay"])
        k = (c["h"] * c["k_per_alpha"]).spread(LANES)
        return k, self._half_step(sites, c, diffused) * c["m_per_rho"]

    def finish(self, sites: Segment, c: Coefficients, draw: Value) -> None:
        end_step(self.kinetics, sites, c, self._half_step(sites, c, draw * c["scale"]))

    def _half_step(self, sites: Segment, c: Coefficients, rho: Value) -> Value:
        return self.kinetics.react(sites, c, rho, c["dt"] * 0.5)


def program(model: DensityModel, p: Numbers, lattice: Lattice, dt: float) -> Program:
    c = model.coefficients(p, lattice, dt)
    hop = c["coupling"] * dt
    stay = 1 - lattice.neighbour_weight * hop
    if stay < 0:
        raise SettingError(
            "time.dt",
            f"{dt:g} is unstable for the symmetric scheme's explicit diffusion. The largest "
            f"stable dt is dx^2 / (2 d D) = {dt / (1 - stay):.6g}",
        )
    c |= {**transition_coefficients(c["a"], c), "hop": hop, "stay": stay}
    return density_program(model, lattice, (_SymmetricStep(model.kinetics(p)),), c)
