format: 4
A: [[1.0, 0.5], [0.0, 1.0]]
B: [[0.125], [0.5]]
N: 4
Sigma0: [[0.04, 0.0], [0.0, 0.04]]
SigmaN: [[0.02, 0.0], [0.0, 0.02]]
epsilon: 0.0
mu0: [-1.0, 0.0]
terminal: "at-most"
name: "cart"
constraints: [{kind: "chance", a: [0.0, 1.0], b: 0.875, risk: 0.05, name: "speed"}]
multiplicative_noise: [{B: [[0.015625], [0.0625]]}]
