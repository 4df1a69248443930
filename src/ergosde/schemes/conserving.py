"""Confined BEM with the standard projection, after Hairer, Lubich and Wanner (2006, §IV.4).

Formula: the confined step, moved along D∇I until each linear or quadratic invariant I has the value
that it had before. D is a diagonal metric that changes with the units as x² does.
Orders: strong ½, weak 1.
Noise: any.
Use: spins, rigid bodies and replicators, whose level sets other schemes drift off.
"""

from dataclasses import replace

from ergosde.schemes import confined

SCHEME = replace(confined.SCHEME, label="conserving BEM", conserves=True)
