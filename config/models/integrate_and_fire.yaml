# A leaky integrate-and-fire neuron far below its threshold, in mV and ms. It fires after a mean
# time of 855 s, and until then its voltage is nearly normal, with mean -62 and variance 6.4.
variables: [V]
drift: [(-62 - V)/20]
diffusion: [0.8]
domain: {V: [-inf, -50]}
boundary: {V: absorb}
