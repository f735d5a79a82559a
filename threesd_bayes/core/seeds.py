"""Random streams named by their purpose, so that none depends on the order of the work."""

import zlib
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Seeds:
    """A root seed, and a path below it."""

    root: int
    path: tuple[int, ...] = ()

    @classmethod
    def of(cls, random_seed: Any) -> "Seeds":
        """Make seeds from a user's whole number or generator, or from None for a fresh seed."""
        if random_seed is None or isinstance(random_seed, np.random.Generator):
            return cls(int(np.random.default_rng(random_seed).integers(2**31)))
        if not isinstance(random_seed, Integral) or not 0 <= int(random_seed) < 2**63:
            raise ValueError(
                "random_seed must be a whole number from 0 to 2**63 - 1, a numpy Generator or "
                f"None; got {random_seed!r}."
            )
        return cls(int(random_seed))

    def below(self, *names: str | int) -> "Seeds":
        """The seeds of one part of the work."""
        keys = (zlib.crc32(n.encode()) if isinstance(n, str) else int(n) for n in names)
        return Seeds(self.root, (*self.path, *keys))

    def rng(self, *names: str | int) -> np.random.Generator:
        """The random generator at these names below this path."""
        sequence = np.random.SeedSequence(self.root, spawn_key=self.below(*names).path)
        return np.random.Generator(np.random.SFC64(sequence))

    def integer(self, *names: str | int) -> int:
        """A seed for another library."""
        return int(self.rng(*names).integers(2**31))
