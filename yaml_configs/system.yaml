# Your own equations: here predators and prey, each with demographic noise.
model:
  name: system
  equations:                  # the right-hand side of d(field)/dt
    prey: D*lap(prey) + r*prey*(1 - prey/K) - prey*predator/(1 + prey) + sigma*sqrt(prey)*eta1
    predator: D*lap(predator) + predator*(prey/(1 + prey) - m) + sigma*sqrt(predator)*eta2
  D: 0.5
  r: 1
  K: 4                        # or a formula of x, y and t, or {random: [3, 5]}
  m: 0.4
  sigma: 0.2
lattice: {shape: [128, 128]}
time: {dt: 0.2, t_max: 400}
initial: {prey: 1, predator: {random: [0, 1]}}
measure: {every: 1, order_parameter: predator}
output: {snapshots: {every: 20}}
