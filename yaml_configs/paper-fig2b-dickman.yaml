# The paper's Fig. 2b, upper curve: the same with Dickman's scheme.
# The paper gives no a for it. This one is +/- 0.017, from `mpilangevin critical` on this file with
#     --bracket 0.6 0.88 --tolerance 0.002 --set 'lattice.shape=[2**15]' time.t_max=327.68 seed=1
# A run this long needs more digits of a: refine it with a larger search first.
# Cost, as `check` estimates it on a 2 GHz Skylake: about 6.6 min on 512 ranks.

model: {name: manna, a: 0.774, b: 1, omega: 1, D: 0.25, D_rho: 0.25, sigma2: 2}
lattice: {shape: [2**22]}
scheme: dickman
time: {dt: 0.0025, t_max: 1e4}
seed: 1
output: {directory: runs/paper-fig2b-dickman}
