# Critical a +/- 0.0006, from dp_1d.yaml.
model: {name: dp, a: 1.8505, b: 1, D: 0.25, sigma2: 2}
lattice: {dimension: 1}
time: {dt: 0.25, t_max: 400}
spreading: {trials: 1e6}
seed: 1
