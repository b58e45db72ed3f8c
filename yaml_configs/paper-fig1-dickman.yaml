# The paper's Fig. 1, upper curve: the same with Dickman's scheme.
# The paper gives no a for it. This one is +/- 0.028, from `mpilangevin critical` on this file with
#     --bracket 1.55 1.79 --tolerance 0.002 --set 'lattice.shape=[2**15]' time.t_max=262.144 seed=1
# A run this long needs more digits of a: refine it with a larger search first.
# Cost, as `check` estimates it on a 2 GHz Skylake: about 16.7 min on 512 ranks.

model: {name: dp, a: 1.705, b: 1, D: 0.25, sigma2: 2}
lattice: {shape: [2**22]}
scheme: dickman
time: {dt: 0.001, t_max: 1e4}
seed: 1
output: {directory: runs/paper-fig1-dickman}
