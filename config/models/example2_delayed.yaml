# Example 5.2 of Liu, Mao and Wu, with the controller [[-5, 0], [-2, -6]] acting on the state a time
# tau earlier. Far out x1 follows a linear delay equation, which is stable for tau below 0.25298.
variables: [x1, x2]
parameters: {tau: 0.2}
drift:
  - 10 + 2*x1 - x2 - 5*x1(t - tau)
  - 5 + x1 + 3*x2 - x2^3 - 2*x1(t - tau) - 6*x2(t - tau)
diffusion:
  - 0.5 + 0.1*x2
  - 0.3 + 0.1*(x1 + x2^2)
study:
  paths: 512  # For the orders alone. The verdict and the moments have paths of their own.
  sweep: {tau: [0.05, 0.1, 0.15, 0.2, 0.22, 0.24, 0.25, 0.26, 0.27, 0.3]}
