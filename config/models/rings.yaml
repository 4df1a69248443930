# Three rings that turn at different rates. The density is the product of
# exp(-(x^2 + y^2 - 1)^2) / Z over the planes, with Z = pi^1.5 (1 + erf 1) / 2.
variables: [x1, y1, x2, y2, x3, y3]
definitions:
  pull1: 4*(1 - x1^2 - y1^2)
  pull2: 4*(1 - x2^2 - y2^2)
  pull3: 4*(1 - x3^2 - y3^2)
drift: [pull1*x1 + y1, pull1*y1 - x1, pull2*x2 + 2*y2, pull2*y2 - 2*x2, pull3*x3 - y3, pull3*y3 + x3]
diffusion: [sqrt(2), sqrt(2), sqrt(2), sqrt(2), sqrt(2), sqrt(2)]
study: {learn: true}
