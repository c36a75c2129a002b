format: 3
A: [[1.0, 0.2], [0.0, 1.0]]
B: [[0.02], [0.2]]
N: 4
Sigma0: [[0.09, 0.0], [0.0, 0.01]]
SigmaN: [[0.05, 0.0], [0.0, 0.2]]
epsilon: 0.01
mu0: [-1.0, 0.0]
W: [[0.0001, 0.0], [0.0, 0.0001]]
terminal: "at-most"
name: "cart"
drift: [[0.0, 0.0, 0.0, 0.0], [-0.0, -0.01, -0.02, -0.03]]
constraints: [
  {kind: "mean", steps: [1, 2], value: [[-0.88, -0.55], [1.2, 2.09]]},
  {kind: "chance", "on": "input", a: [-1.0], b: 9.0, risk: 0.01, name: "force (lower)"},
  {kind: "chance", "on": "input", a: [1.0], b: 9.0, risk: 0.01, name: "force (upper)"},
  {kind: "covariance", steps: "N-1:N", E: [[1.0, 0.0]], at_most: [[0.08]]},
  {kind: "norm", "on": "input", center: [0.0], radius: 12.0, sigmas: 3.0},
  {kind: "chance", a: [0.0, 1.0], b: 9.0, risk: 0.1, distribution: "any"}
 ]
state_names: ["x", "v"]
mean_R: [[2.0]]
fuel_weight: 0.5
fuel_risk: 0.05
time_axis: "last"
