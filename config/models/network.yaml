# Kuramoto's network of 1,000 identical phase oscillators, each coupled to all. The invariant density
# is proportional to exp(K N order), from which the mean of order is 0.524703.
indices: {i: N, j: N}
variables: ["theta[i]"]
parameters: {N: 1000, K: 1.5}
domain: {theta: [-pi, pi]}
boundary: {theta: periodic}
drift: {"theta[i]": "K*mean(j, sin(theta[j] - theta[i]))"}
diffusion: {"theta[i]": 1}
observables: {order: "mean(i, cos(theta[i]))^2 + mean(i, sin(theta[i]))^2"}
