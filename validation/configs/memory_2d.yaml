# Critical c +/- 0.024, from `mpilangevin critical` on this file with
#     --parameter c --bracket 2.25 2.298 --tolerance 0.001 --set spreading.trials=2048 time.t_max=256
model: {name: memory, a: -1, b: 0, c: 2.274, w: 1, D: 0.25, sigma2: 2}
lattice: {dimension: 2}
time: {dt: 0.25, t_max: 250}
spreading: {trials: 4096}
seed: 1
