# The paper's decay with a diffusing conserved field in d = 1.
# The paper gives no parameters. With these, theta is not DP's: see docs/validation.md.
# A run this long needs more digits of a: refine it with `mpilangevin critical` first.
# Cost, as `check` estimates it on a 2 GHz Skylake: about 7.6 min on 128 ranks.

model: {name: diffusive, a: 0.580, b: 1, omega: 1, D: 0.25, D_rho: 0, D_phi: 0.25, gamma2: 0.5, sigma2: 2}
lattice: {shape: [2**22]}
time: {dt: 0.25, t_max: 1e5}
seed: 1
output: {directory: runs/paper-diffusive-1d}
