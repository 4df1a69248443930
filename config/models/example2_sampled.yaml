# Example 5.2 of Liu, Mao and Wu, with the controller [[-5, 0], [-2, -6]] acting on the state that it
# last saw, once every tau. Far out x1 is linear, and stable for tau below ln(7/3)/2 = 0.42365.
variables: [x1, x2, seen1, seen2]
parameters: {tau: 0.2}
drift:
  - 10 + 2*x1 - x2 - 5*seen1
  - 5 + x1 + 3*x2 - x2^3 - 2*seen1 - 6*seen2
  - 0
  - 0
diffusion:
  x1: 0.5 + 0.1*x2
  x2: 0.3 + 0.1*(x1 + x2^2)
events:
  look: {every: tau, set: {seen1: x1, seen2: x2}}
study:
  paths: 512  # For the orders alone. The verdict and the moments have paths of their own.
  threshold: {tau: [0.2, 0.45]}
