# The paper's Fig. 3, left: the voter equation's pattern at t = 2500.
# Cost, as `check` estimates it on a 2 GHz Skylake: about 17 s on 2 ranks.

model: {name: voter, D: 1, sigma2: 0.5}
lattice: {shape: [512, 512]}
time: {dt: 0.25, t_max: 2500}
seed: 1
output: {directory: runs/paper-fig3-snapshot, snapshots: [2500]}
