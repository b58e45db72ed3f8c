# The paper's decay with a diffusing conserved field in d = 2.
# The paper gives no parameters.
# A run this long needs more digits of a: refine it with `mpilangevin critical` first.
# Cost, as `check` estimates it on a 2 GHz Skylake: about 3.6 min on 128 ranks.

model: {name: diffusive, a: -0.522, b: 1, omega: 1, D: 0.25, D_rho: 0, D_phi: 0.25, gamma2: 0.5, sigma2: 2}
lattice: {shape: [4096, 4096]}
time: {dt: 0.25, t_max: 1e4}
seed: 1
output: {directory: runs/paper-diffusive-2d}
