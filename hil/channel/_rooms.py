"""The indoor channels of IEEE 802.15.3a: Saleh and Valenzuela's clusters of log-normal rays."""

import math
from dataclasses import dataclass

import numpy as np

from hil.core.arrays import Floats

_FADING_DB, _SHADOWING_DB = 3.3941, 3.0  # standard deviations
_DECAYS = 10  # after which no more clusters or rays arrive


@dataclass(frozen=True, slots=True, eq=False)
class Rays:
    """A passband impulse response. Delays count from the first arrival."""

    delays_ns: Floats
    gains: Floats

    def spread_ns(self) -> tuple[float, float]:
        """The mean excess delay and the RMS delay spread."""
        mean = np.average(self.delays_ns, weights=self.gains**2)
        return float(mean), math.sqrt(
            np.average((self.delays_ns - mean) ** 2, weights=self.gains**2)
        )


@dataclass(frozen=True, slots=True)
class Room:
    clusters_per_ns: float
    rays_per_ns: float
    cluster_decay_ns: float
    ray_decay_ns: float
    line_of_sight: bool = False

    @property
    def length_ns(self) -> float:
        return _DECAYS * (self.cluster_decay_ns + self.ray_decay_ns)

    def draw(self, rng: np.random.Generator, *, shadowing: bool = False) -> Rays:
        """One realisation, of unit energy before shadowing."""
        # Given their number, the arrivals of a Poisson process are spread evenly.
        window_ns, clusters_ns = _DECAYS * self.cluster_decay_ns, np.zeros(0)
        while not clusters_ns.size:
            later_ns = rng.uniform(0, window_ns, rng.poisson(self.clusters_per_ns * window_ns))
            clusters_ns = np.append(later_ns, [0.0] * self.line_of_sight)
        window_ns = _DECAYS * self.ray_decay_ns
        counts = 1 + rng.poisson(self.rays_per_ns * window_ns, clusters_ns.size)
        rays_ns = rng.uniform(0, window_ns, counts.sum())
        rays_ns[np.cumsum(counts) - counts] = 0
        clusters_ns = np.repeat(clusters_ns - clusters_ns.min(), counts)
        fading = np.repeat(rng.standard_normal(counts.size), counts)
        fading += rng.standard_normal(rays_ns.size)
        decay = clusters_ns / self.cluster_decay_ns + rays_ns / self.ray_decay_ns
        gains = np.exp(fading * (_FADING_DB * math.log(10) / 20) - decay / 2)
        gains = np.copysign(gains, rng.random(gains.size) - 0.5) / np.linalg.norm(gains)
        shadow_db = rng.normal(0, _SHADOWING_DB)  # drawn either way, so that the rays are the same
        return Rays(clusters_ns + rays_ns, gains * 10 ** (shadowing * shadow_db / 20))


ROOMS = {
    "cm1": Room(0.0233, 2.5, 7.1, 4.3, line_of_sight=True),
    "cm2": Room(0.4, 0.5, 5.5, 6.7),
    "cm3": Room(0.0667, 2.1, 14, 7.9),
    "cm4": Room(0.0667, 2.1, 24, 12),
}
