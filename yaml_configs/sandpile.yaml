# A self-organised sandpile in two dimensions: phi is added slowly, and leaves through the walls.
# mpiexec -n 2 mpilangevin run sandpile.yaml

model: {name: manna, a: -0.0447, b: 1, omega: 1, D: 0.25, D_rho: 0.25, sigma2: 2}
lattice: {shape: [64, 64], boundary: absorbing}
time: {dt: 0.25, t_max: 1e5}   # t_max is the longest avalanche
initial: {phi: 1}              # near its critical value, so that few need be discarded
avalanches: {count: 1e5, discard: 1e4, kick: {rho: 0.1, phi: 0.1}, at: random}
replicas: 2
seed: 1
output: {directory: runs/sandpile}
