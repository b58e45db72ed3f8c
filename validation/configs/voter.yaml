# The paper's Fig. 3. The row sets the noise, and takes the snapshot on the paper's 512 x 512.
model: {name: voter, D: 1, sigma2: 0.5}
lattice: {shape: [1024, 1024]}
time: {dt: 0.25, t_max: 2500}
seed: 1
