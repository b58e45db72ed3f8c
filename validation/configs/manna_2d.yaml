# Critical a +/- 0.0021, from `mpilangevin critical` on this file with
#     --bracket -0.3 0.5 --tolerance 0.0003 --set 'lattice.shape=[768, 768]' time.t_max=4096
model: {name: manna, a: -0.0447, b: 1, omega: 1, D: 0.25, D_rho: 0.25, sigma2: 2}
lattice: {shape: [2048, 2048]}
scheme: dornic
time: {dt: 0.25, t_max: 500}
seed: 1
