"""Drives PyPI `langevin` in its own environment: `peer_script.py METHOD A SITES SEED DT`.

It runs dp for up to 400 steps: 10 for each line of input. It answers each line
with the seconds taken and the mean density.
"""

import math
import sys
import time

from langevin.dp import dplvn

method, a, sites, seed, dt = sys.argv[1:]
simulation = dplvn.SimDP(
    linear=float(a),
    quadratic=1.0,
    diffusion=0.25,
    noise=math.sqrt(2),
    t_final=400 * float(dt),
    dx=1.0,
    dt=float(dt),
    random_seed=int(seed),
    grid_dimension=dplvn.D1,
    grid_size=[int(sites)],
    grid_topologies=[dplvn.PERIODIC],
    boundary_conditions=[dplvn.FLOATING] * 2,
    bc_values=[0.0] * 2,
    initial_condition=dplvn.CONSTANT_VALUE,
    ic_values=[1.0],
    integration_method=getattr(dplvn, method),
)
simulation.initialize(5)
for _ in sys.stdin:
    begun = time.perf_counter()
    simulation.run(10)
    elapsed = time.perf_counter() - begun
    simulation.postprocess()
    print(elapsed, simulation.get_mean_densities()[simulation.get_i_current_epoch()], flush=True)
