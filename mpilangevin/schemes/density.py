"""What the schemes for a density share: how a step ends, and the program around it."""

from __future__ import annotations

from dataclasses import dataclass

from ..lattice.frame import LANES
from ..lattice.geometry import Lattice
from ..lattice.segment import Segment
from ..lattice.stages import Coefficients, Program, SampledStage, Stage, next_of
from ..models.base import Numbers
from ..models.density import NEW_RHO, RHO, DensityModel, Kinetics
from ..simd.flow import branch
from ..simd.values import F64, Value, any_lane, constant


def end_step(kinetics: Kinetics, sites: Segment, c: Coefficients, new_rho: Value) -> None:
    kinetics.after_step(sites, c, new_rho)
    sites.store_density(NEW_RHO, new_rho)


@dataclass(frozen=True)
class DensityStage(SampledStage):
    """The stage that draws the new ρ."""

    kinetics: Kinetics

    def stencil_buffers(self) -> tuple[str, ...]:
        return (RHO,)

    def finish_dead(self, sites: Segment, c: Coefficients) -> None:
        zeros = constant(0, F64, LANES)
        branch(
            any_lane(~sites.value(RHO).equals(0.0)),
            lambda: self.finish(sites, c, zeros),
            lambda: sites.store(NEW_RHO, zeros),
        )


def density_program(
    model: DensityModel,
    lattice: Lattice,
    stages: tuple[Stage, ...],
    c: Numbers,
    *,
    fields: tuple[str, ...] = (),
    scratch: tuple[str, ...] = (),
) -> Program:
    """A scheme's stages and buffers, followed by the model's. `scratch` names copies of ρ."""
    later, names = model.later_stages(), [each.name for each in model.fields()]
    # A field whose neighbours are read cannot be updated in place.
    read = {RHO, *(buffer for stage in later for buffer in stage.stencil_buffers())}
    can_absorb = c["h"] == 0 and lattice.allows_uniform(RHO, 0.0)
    return Program(
        stages=(*stages, *later),
        fields=(*names, *fields),
        scratch={next_of(name): name for name in names if name in read}
        | dict.fromkeys(scratch, RHO),
        coefficients=c,
        order_parameter=RHO,
        absorbing_values=(0.0,),
        can_absorb=(can_absorb,),
        moves_when_absorbed=any(stage.acts_everywhere for stage in later),
        living_fields=(RHO,),
        tracked_fields=(RHO,),
        skips_empty_sites=can_absorb,
        reach=len(stages),
        is_noisy=c["sigma2"] > 0,
    )
