# Models that are hard for a study in one way each. slack is the relative error of the truth.

climate_additive:
  source: An energy balance, with a boundary far out
  verdict: metastable
  truth: {mean: [277.192], variance: [685.067]}
  slack: 5.0e-06
  keys:
    variables: [T]
    parameters: {solar: 1363, emission: 3.402e-8, noise: 22.95}
    drift: [solar/4*(0.575 + 0.2*tanh(T - 273)) - emission*T^4]
    diffusion: [noise]
    domain: {T: [0, inf]}

climate_multiplicative:
  source: An energy balance, with a steep albedo
  verdict: stationary
  truth: {mean: [273.442], variance: [695.226]}
  slack: 5.0e-06
  keys:
    variables: [T]
    parameters: {solar: 1363, emission: 3.402e-8, noise: 0.08}
    drift: [solar/4*(0.575 + 0.2*tanh(T - 273)) - emission*T^4]
    diffusion: [noise*T]
    calculus: stratonovich
    domain: {T: [0, inf]}

correlated:
  source: Correlated noises
  verdict: stationary
  truth: {mean: [0, 0], variance: [0.5, 1]}
  slack: 1.0e-06
  keys:
    variables: [x, y]
    parameters: {rho: -0.75}
    drift: [-x, -2*y]
    diffusion: [1, 2]
    correlation: [[1, rho], [rho, 1]]

deep_wells:
  source: Wells that paths seldom cross
  verdict: stationary
  truth: {mean: [0]}
  slack: 1.0e-06
  keys:
    variables: [x]
    drift: [x - x^3]
    diffusion: [0.25]

delayed:
  source: A linear delay equation
  verdict: stationary
  truth: {mean: [0], variance: [0.40937173]}
  slack: 1.0e-06
  keys:
    variables: [x]
    parameters: {tau: 0.5}
    drift: [-x - 2*x(t - tau)]
    diffusion: [1]

dry_friction:
  source: A drift with a jump
  verdict: stationary
  truth: {mean: [0], variance: [2]}
  slack: 1.0e-06
  keys:
    variables: [v]
    drift: [-sign(v)/2]
    diffusion: [1]

epidemic:
  source: Extinction after ages
  verdict: metastable
  truth: {mean: [48.93], variance: [52.348]}
  slack: 2.0e-05
  keys:
    variables: [I]
    drift: [I*(1 - I/100) - I/2]
    diffusion: [sqrt(I*(1 - I/100) + I/2)]
    domain: {I: [0, inf]}

forced:
  source: Periodic forcing
  verdict: periodic
  truth: {mean: [0], variance: [0.75]}
  slack: 1.0e-06
  keys:
    variables: [x]
    period: 2*pi
    drift: [-x + cos(t)]
    diffusion: [1]

grazing:
  source: An escape to infinity over a high barrier
  verdict: metastable
  truth: {mean: [1.6742], variance: [0.0144105]}
  slack: 5.0e-06
  keys:
    variables: [V]
    drift: [V*(1 - V/3) - V^2/(1 + V^2)]
    diffusion: [0.1]

membrane_si:
  source: Variables of sizes 0.1 and 10⁻⁸
  verdict: stationary
  truth: {mean: [-0.0652, 1.21e-08, 5.73e-08], variance: [2.55e-06, 9.0e-18, 4.356e-17]}
  slack: 2.0e-02
  keys:
    variables: [v, ge, gi]
    parameters: {C: 346e-12, gl: 15.6e-9, te: 2.728e-3, ti: 10.49e-3}
    drift:
      - (gl*(-0.080 - v) - ge*v + gi*(-0.075 - v))/C
      - (12.1e-9 - ge)/te
      - (57.3e-9 - gi)/ti
    diffusion: [0, 3e-9*sqrt(2/te), 6.6e-9*sqrt(2/ti)]

resonator:
  source: A weakly damped oscillator
  verdict: stationary
  truth: {mean: [0, 0], variance: [0.0001, 1]}
  slack: 1.0e-06
  keys:
    variables: [x, v]
    drift: [v, -0.5*v - 1e4*x]
    diffusion: [0, 1]

short_rate:
  source: CIR far outside Feller's condition
  verdict: stationary
  truth: {mean: [0.1], variance: [0.125]}
  slack: 1.0e-06
  keys:
    variables: [r]
    drift: [0.1*(0.1 - r)]
    diffusion: [0.5*sqrt(r)]
    domain: {r: [0, inf]}

slow_cycle:
  source: A limit cycle with a slow phase
  verdict: stationary
  truth: {mean: [0, 0], variance: [0.5, 0.5]}
  slack: 1.0e-04
  keys:
    variables: [x, y]
    parameters: {sigma: 0.1, omega: 2}
    drift: [x*(1 - x^2 - y^2) - omega*y, y*(1 - x^2 - y^2) + omega*x]
    diffusion: [sigma, sigma]

spiking:
  source: FitzHugh–Nagumo, with noise in one variable
  verdict: stationary
  truth: {mean: [-0.632, -0.946], variance: [0.265, 0.094]}
  slack: 2.0e-02
  keys:
    variables: [u, w]
    drift: [10*(u - u^3 - w - 0.8), 1.5*u - w]
    diffusion: [0, 0.3]

switching:
  source: An unstable regime
  verdict: stationary
  truth: {mean: [0], variance: [0.607142857]}
  slack: 1.0e-06
  keys:
    variables: [x]
    regimes:
      rates: [[-1, 1], [3, -3]]
      parameters: {a: [2, -0.5]}
    drift: [-a*x]
    diffusion: [1]

variance:
  source: Heston's variance, with no domain
  verdict: stationary
  truth: {mean: [0.06], variance: [0.0024]}
  slack: 1.0e-06
  keys:
    variables: [v]
    drift: [2*(0.06 - v)]
    diffusion: [0.4*sqrt(v)]

walls:
  source: A bead between two walls, in SI units
  verdict: stationary
  truth: {mean: [9.8336e-08], variance: [1.5019e-14]}
  slack: 5.0e-05
  keys:
    variables: [x]
    parameters: {kT: 300*1.380649e-23, viscosity: 8e-4, radius: 50e-9, drag: 6*pi*viscosity*radius,
                 depth: 1.8e-20, width: 60e-9, gap: 150e-9}
    definitions:
      left: (x + gap)/width
      right: (x - gap)/width
      force: 2e-14 - 2*depth/width*(left*exp(-left^2) + right*exp(-right^2))
    drift: {x: force/drag}
    diffusion: {x: sqrt(2*kT/drag)}
    domain: {x: [-2*gap, 2*gap]}
    boundary: {x: reflect}

washboard:
  source: An angle with a current
  verdict: stationary
  truth: {cosine: 0.357303, sine: 0.380885}
  slack: 3.0e-06
  keys:
    variables: [theta]
    drift: [0.8 - sin(theta)]
    diffusion: [1]
    domain: {theta: [-pi, pi]}
    boundary: {theta: periodic}
    observables: {cosine: cos(theta), sine: sin(theta)}

conserved_total:
  source: An isomerisation, whose total is conserved
  truth: {mean: [100, 300], variance: [75, 75]}
  keys:
    variables: [A, B]
    drift: [B - 3*A, 3*A - B]
    diffusion: [[-sqrt(3*A), sqrt(B)], [sqrt(3*A), -sqrt(B)]]
    study: {starts: [[350, 50]]}

sphere:
  source: A dipole in a field, with the density exp(2z) on the unit sphere
  truth: {mean: [0, 0, 0.537315], variance: [.nan, .nan, 0.173978]}
  slack: 3.0e-06
  keys:
    variables: [x, y, z]
    calculus: stratonovich
    drift: [-x*z, -y*z, x^2 + y^2]
    diffusion: [[0, z, -y], [-z, 0, x], [y, -x, 0]]
    study: {starts: [[0, 0, 1], [0.6, 0, -0.8]]}

two_machines:
  source: Two generators, whose common angle wanders for ever
  verdict: unsettled
  truth: {mean: [.nan, .nan, 0, 0], variance: [.nan, .nan, 0.01, 0.01], flow: 0.5}
  keys: &machines
    variables: [a1, a2, w1, w2]
    drift: [w1, w2, 0.5 - 0.08*w1 - 4*sin(a1 - a2), -0.5 - 0.08*w2 - 4*sin(a2 - a1)]
    diffusion: {w1: 0.04, w2: 0.04}
    observables: {flow: 4*sin(a1 - a2)}

two_machines_periodic:
  source: The same, with both angles on their circles
  truth: {mean: [.nan, .nan, 0, 0], variance: [.nan, .nan, 0.01, 0.01], flow: 0.5}
  keys:
    <<: *machines
    domain: {a1: [-pi, pi], a2: [-pi, pi]}
    boundary: {a1: periodic, a2: periodic}

free_phase:
  source: An oscillator whose phase diffuses very slowly
  truth: {mean: [0, 0, 1], variance: [0.5, 0.5, 2.5e-05]}
  keys:
    variables: [x, y, n]
    definitions: {gain: 1 - x^2 - y^2}
    drift: [gain*(x - 3*y), gain*(y + 3*x), 2*(1 - n)]
    diffusion: [0.01, 0.01, 0.01]
