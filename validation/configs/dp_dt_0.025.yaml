# Critical a +/- 0.0018, from `mpilangevin critical` on this file with
#     --bracket 1.72 1.80 --tolerance 0.001
model: {name: dp, a: 1.7563, b: 1, D: 0.25, sigma2: 2}
lattice: {shape: [2**18]}
scheme: dornic
time: {dt: 0.025, t_max: 819.2}
seed: 1
