"""Models of 3 to 12 variables, many with a conserved quantity, a symmetry or a free direction.

A source that says "typical" has the textbook's equations, with values chosen here. Elsewhere the
values are published ones, but for those that a comment or docstring calls chosen.
"""

from benchmarks.models.higher import devices, molecules, others, populations

CASES = populations.CASES | molecules.CASES | devices.CASES | others.CASES
