# The paper's Fig. 3, right: the voter equation's interface density.
# Cost, as `check` estimates it on a 2 GHz Skylake: about 69 s on 128 ranks.

model: {name: voter, D: 1, sigma2: 0.5}
lattice: {shape: [4096, 4096]}
time: {dt: 0.25, t_max: 1e4}
seed: 1
output: {directory: runs/paper-fig3-interfaces}
