# Example 5.1 from a far start, with six schemes: the case for implicit methods.
variables: [x]
parameters: {b: 1, alpha: 1, beta: 2, sigma: 1}
drift: [b - alpha*x - beta*x^3]
diffusion: [sigma*x^2]
study:
  starts: [15]
  steps: [2^-2, 2^-3, 2^-4, 2^-5, 2^-6, 2^-7, 2^-8, 2^-9]
  t_end: 8
  paths: 8192
  tolerance: 0.004  # The default, 0.001, is too near the sampling floor to rank the schemes.
  schemes: [bem, theta, euler, tamed, truncated, milstein]
  scheme_laws: false  # They are slow to compute, and say nothing of the start.
