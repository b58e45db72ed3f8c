# Critical a +/- 0.0006, from `mpilangevin critical` on this file with
#     --bracket 1.845 1.857 --tolerance 0.0005 --set 'lattice.shape=[2**21]' time.t_max=4096
model: {name: dp, a: 1.8505, b: 1, D: 0.25, sigma2: 2}
lattice: {shape: [2**22]}
scheme: dornic
time: {dt: 0.25, t_max: 2000}
seed: 1
