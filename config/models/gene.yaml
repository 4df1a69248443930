# The chemical Langevin equation for a gene's mRNA m and protein p, in molecules and seconds. The
# means are k/g and b k/(g d), and the protein's Fano factor is 1 + b/(g + d).
variables: [m, p]
parameters: {k: 0.1, g: 0.0058, b: 0.115, d: 1.9e-4}
drift: [k - g*m, b*m - d*p]
diffusion: [sqrt(k + g*m), sqrt(b*m + d*p)]
