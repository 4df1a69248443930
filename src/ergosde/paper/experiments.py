"""The settings of the paper's experiments."""

TESTS = 201
"""K-S tests between t = ih and (i + 1)h, for i = 0 … 200."""
DENSITY_TIMES = [0.1, 0.3, 0.5, 4, 10]
SURFACE_TIME = 4
LONG_TIME = 90
EXAMPLES: dict[str, tuple[float, list[float], list[list[float]], list[float]]] = {
    "example1": (0.01, [5.0], [[-5.0], [5.0], [15.0]], DENSITY_TIMES),
    "example2": (0.05, [5.0, 5.0], [[5.0, 5.0]], [SURFACE_TIME]),
}
"""The step h, the start of the early ensemble, the starts of the long ones, and the times shown."""
COMPARED_STEPS = [2.0**-5, 2.0**-7, 2.0**-9]
"""Those at which every bundled scheme's law is computed for Example 5.1, at about a second each."""
