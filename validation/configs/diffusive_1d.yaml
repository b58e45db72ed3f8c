# Critical a +/- 0.0099, from `mpilangevin critical` on this file with
#     --bracket 0.53 0.65 --tolerance 0.005 --set 'lattice.shape=[2**19]' time.t_max=2048
model: {name: diffusive, a: 0.5800, b: 1, omega: 1, D: 0.25, D_rho: 0, D_phi: 0.25, gamma2: 0.5, sigma2: 2}
lattice: {shape: [2**20]}
scheme: dornic
time: {dt: 0.25, t_max: 1000}
seed: 1
