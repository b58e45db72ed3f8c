# Critical a +/- 0.0019, from `mpilangevin critical` on this file with
#     --bracket -0.5 0.14 --tolerance 0.0003 --set 'lattice.shape=[96, 96, 96]' time.t_max=1024
model: {name: manna, a: -0.4765, b: 1, omega: 1, D: 0.25, D_rho: 0.25, sigma2: 2}
lattice: {shape: [200, 200, 200]}
scheme: dornic
time: {dt: 0.25, t_max: 250}
seed: 1
