# One SDE, dX = drift dt + diffusion dW. Formulas may use + - * / ^, comparisons,
# functions such as sqrt, exp, sin and where, and delays such as x(t - 0.5).
variables: [x]
parameters: {a: 1, sigma: 0.5}
drift: [a - x - x^3]          # One formula for each variable.
diffusion: [sigma*(1 + x^2/2)]  # A flat list is diagonal noise; a list of rows is a matrix.

# calculus: stratonovich      # The default is ito.
# domain: {x: [0, inf]}       # An interval for each variable that needs one.
# boundary: {x: reflect}      # Or absorb, or periodic.
# observables: {high: x > 1}  # Formulas whose long-run means you want.

# A pilot run chooses whatever is left out here.
# study:
#   starts: [3, -3]           # A list of lists if there are several variables.
#   steps: [1/8, 1/16, 1/32]  # The grid of step sizes h.
#   t_end: 16
#   paths: 10000
#   seeds: [1, 2]
#   schemes: [bem, theta, euler, tamed, truncated, milstein]
#   tolerance: 0.005          # The Wasserstein error that a step size must meet.
