# It finds its own critical point. With the a of manna_2d.yaml, that lies near phi = 1.
model: {name: manna, a: -0.0447, b: 1, omega: 1, D: 0.25, D_rho: 0.25, sigma2: 2}
lattice: {shape: [128, 128], boundary: absorbing}
scheme: dornic
time: {dt: 0.25, t_max: 1e5}
initial: {phi: 1}
avalanches: {count: 1.25e5, discard: 5e4, kick: {rho: 0.1, phi: 0.1}, at: random}
replicas: 2
seed: 1
