# The sea's surface temperature under weather and seasons, in kelvin and days. At each phase the law
# is normal with variance 0.36, and its mean swings by 4.28 about 288.
variables: [T]
parameters: {tau: 90, year: 365.25}
period: year
drift: [(288 - T)/tau + 0.0876*cos(2*pi*t/year)]
diffusion: [0.6*sqrt(2/tau)]
observables: {warm: T > 292}
