# The Allen–Cahn equation with space-time white noise, on a ring of 1,024 cells. It is stiff: an
# explicit step must be below 1.9e-4. The transfer operator of its Gibbs law gives square = 0.579191.
indices: {i: cells}
variables: ["u[i]"]
ends: {u: periodic}
parameters: {length: 20, cells: 1024, dx: length/cells}
drift: {"u[i]": "(u[i-1] - 2*u[i] + u[i+1])/dx^2 + u[i] - u[i]^3"}
diffusion: {"u[i]": 1/sqrt(dx)}
observables: {square: "mean(i, u[i]^2)"}
