# A variance v that reverts to a level w, which wanders too; in years. Both have the mean 0.04, and
# w has a gamma law of shape 2.4. v breaks Feller's condition whenever w is below 0.0445.
variables: [v, w]
drift: [5.5*(w - v), 0.3*(0.04 - w)]
diffusion: [0.7*sqrt(v), 0.1*sqrt(w)]
observables: {volatility: sqrt(v)}
