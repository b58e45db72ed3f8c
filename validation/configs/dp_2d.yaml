# Critical a +/- 0.0010, from `mpilangevin critical` on this file with
#     --bracket 0.8 1.6 --tolerance 0.0003 --set 'lattice.shape=[1024, 1024]' time.t_max=4096
model: {name: dp, a: 1.1220, b: 1, D: 0.25, sigma2: 2}
lattice: {shape: [2048, 2048]}
scheme: dornic
time: {dt: 0.25, t_max: 1000}
seed: 1
