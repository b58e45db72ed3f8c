# Critical a +/- 0.0011, from `mpilangevin critical` on this file with
#     --bracket 0.6 1.24 --tolerance 0.0003 --set 'lattice.shape=[128, 128, 128]' time.t_max=2048
model: {name: dp, a: 0.7966, b: 1, D: 0.25, sigma2: 2}
lattice: {shape: [200, 200, 200]}
scheme: dornic
time: {dt: 0.25, t_max: 500}
seed: 1
