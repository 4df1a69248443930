# Example 5.1 of Liu, Mao and Wu: mean reversion with super-linear drift and noise.
variables: [x]
parameters: {b: 1, alpha: 1, beta: 2, sigma: 1}
drift: [b - alpha*x - beta*x^3]
diffusion: [sigma*x^2]
study:
  starts: [5, -5, 15]
  steps: [2^-2, 2^-3, 2^-4, 2^-5, 2^-6, 2^-7, 2^-8, 2^-9]
  t_end: 32
  paths: 2048  # For each seed: enough for the orders, and for four samples of 1,000 paths.
  seeds: [1, 2]
  times:
    exponent: {lyapunov_exponents: 1}  # The sharp form of Lemma 4.2.
