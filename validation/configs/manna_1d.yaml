# Critical a +/- 0.0030, from `mpilangevin critical` on this file with
#     --bracket 0.858 0.876 --tolerance 0.001 --set 'lattice.shape=[2**20]' time.t_max=3276.8
model: {name: manna, a: 0.8677, b: 1, omega: 1, D: 0.25, D_rho: 0.25, sigma2: 2}
lattice: {shape: [2**20]}
scheme: dornic
time: {dt: 0.1, t_max: 1000}
seed: 1
