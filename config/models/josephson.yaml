# A Josephson junction without bias, in radians and seconds. The density is proportional to
# exp(barrier (cos phi - w^2 / (2 plasma^2))), so E cos(phi) = I1(barrier) / I0(barrier).
variables: [phi, w]
parameters: {plasma: 1e11, damping: 2e10, barrier: 1.5}
drift: [w, -damping*w - plasma^2*sin(phi)]
diffusion: {w: plasma*sqrt(2*damping/barrier)}
domain: {phi: [-pi, pi]}
boundary: {phi: periodic}
observables: {cosine: cos(phi)}
