"""The scheme's transition kernel on a grid of panels (Nyström's method)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ergosde.arrays import Array
from ergosde.laws.line import panels
from ergosde.laws.line.markov import BLOCK, banded_zeros, log_stationary
from ergosde.laws.line.step import ThetaStep

RESOLUTION = 8.0
"""A panel this many standard deviations of a step wide integrates the kernel to about 1e-9."""
BLUR = 10.0
"""A step is widened until the panels that it joins span at most this many standard deviations."""


@dataclass(frozen=True)
class Balance:
    """The chain's law on a grid, and the probability per step of leaving the domain each way."""

    log_density: Array
    loss: Array


class Kernel:
    """A step from every node. Values of G and H are held less `origin`, to keep their digits."""

    def __init__(self, step: ThetaStep, edges: Array, origin: float) -> None:
        self.step, self.edges, self.origin = step, edges, origin
        self.x, shifted = panels.nodes(edges), panels.nodes(edges, origin)
        self.targets = step.implicit(self.x, shifted)
        self.means = step.explicit(self.x, shifted)
        self.noise = step.noise(self.x)
        self.slope = step.slope(self.x)
        self.target_edges = step.implicit(edges, edges - origin)
        self.source_width = np.ptp(self.means, axis=1)[:, None]
        self.target_width = np.ptp(self.targets, axis=1)
        self.landing = self.lands_in(0.0)
        # Where the noise vanishes no grid resolves the kernel. Widening it there keeps every
        # weight positive and the density smooth, at the price of a false variance that shrinks
        # with the square of the panel width.
        width = np.maximum(self.source_width, self.target_width[self.landing])
        # A step that could not reach the nodes of a much wider neighbour would trap paths.
        padded = np.pad(self.target_width, 1)
        widest = np.max([padded[:-2], padded[1:-1], padded[2:]], axis=0)[self.landing]
        self.blurred = np.maximum(self.noise, np.maximum(width, widest / 4) / BLUR)

    def lands_in(self, z: float) -> np.ndarray:
        """The panel that the step from each node reaches when Z = z."""
        return panels.locate(self.target_edges, self.means + z * self.noise)

    def balance(self, walls: Array, z_max: float) -> Balance:
        """Solve for the law, with G − origin confined to `walls` and steps to |Z| ≤ z_max."""
        means, noise, blurred = self.means.ravel(), self.noise.ravel(), self.blurred.ravel()
        targets, n = self.targets.ravel(), self.x.size
        weights = panels.weights(self.edges)
        measure = (weights * self.slope).ravel()

        def beyond(limits: Array) -> Array:
            return ndtr(np.stack([limits[0] - means, means - limits[1]]) / (noise + 1e-300))

        loss = beyond(walls)
        # Paths that pass the grid but stay in the domain are put in the outermost panel.
        spill = np.maximum(beyond(self.target_edges[[0, -1]]) - loss, 0)
        kept = np.maximum(1 - loss.sum(axis=0) - spill.sum(axis=0), 0)
        first = np.minimum(np.searchsorted(targets, means - z_max * blurred), n - panels.ORDER)
        last = np.maximum(np.searchsorted(targets, means + z_max * blurred), panels.ORDER)
        band = int(max((np.arange(n) - first).max(), (last - np.arange(n)).max())) + panels.ORDER
        matrix = banded_zeros(n, band)
        for start in range(0, n, BLOCK):
            rows = slice(start, start + BLOCK)
            low = first[rows].min() // panels.ORDER * panels.ORDER
            high = -(-last[rows].max() // panels.ORDER) * panels.ORDER
            squares = ((targets[low:high] - means[rows, None]) / blurred[rows, None]) ** 2
            part = np.exp(-np.minimum(squares, z_max**2) / 2) * measure[low:high]
            part[squares > z_max**2] = 0
            part *= (kept[rows] / np.maximum(part.sum(axis=1), 1e-300))[:, None]
            for side, touches in enumerate([low == 0, high == n]):
                if touches:
                    near = first[rows] == 0 if side == 0 else last[rows] == n
                    outer = slice(-panels.ORDER, None) if side else slice(panels.ORDER)
                    part[:, outer] += np.outer(spill[side, rows] * near, panels.WEIGHTS / 2)
            matrix[rows, low:high] = part
        log_mass = log_stationary(matrix, band, loss.sum(axis=0))
        return Balance(log_mass.reshape(weights.shape) - np.log(weights), loss @ np.exp(log_mass))
