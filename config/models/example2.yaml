# Example 5.2 of Liu, Mao and Wu: the controlled system, as printed.
variables: [x1, x2]
drift:
  - 10 - 3*x1 - x2
  - 5 - x1 - 3*x2 - x2^3
diffusion:
  - 0.5 + 0.1*x2
  - 0.3 + 0.1*(x1 + x2^2)
study:
  starts: [[5, 5], [-5, -5]]
  steps: [2^-2, 2^-3, 2^-4, 2^-5, 2^-6, 2^-7]
  t_end: 32
  paths: 2048
  seeds: [1, 2]
  times:
    exponent: {lyapunov_exponents: 1}  # The sharp form of Lemma 4.2.
