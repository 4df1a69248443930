# Example 5.1 of Liu, Mao and Wu in regime 0. Regime 1 is unstable: its paths grow like exp(t/2).
variables: [x]
regimes:
  rates: [[-1, 1], [4, -4]]
  parameters: {alpha: [1, -0.5], beta: [2, 0], sigma: [1, 0], s: [0, 0.5]}
drift: [1 - alpha*x - beta*x^3]
diffusion: [sigma*x^2 + s]
study:
  starts: [5, -5]
  steps: [2^-3, 2^-4, 2^-5, 2^-6, 2^-7]
  t_end: 16
  paths: 4096
