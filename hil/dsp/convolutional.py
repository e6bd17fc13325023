"""Feed-forward convolutional codes of rate 1/n, and their encoder."""

from dataclasses import dataclass

import numpy as np

from hil.core.arrays import Bits, Ints


@dataclass(frozen=True, slots=True)
class ConvolutionalCode:
    """A code given by its generators, whose top bit taps the newest input, as standards write them.

    >>> ConvolutionalCode((0o7, 0o5)).encode(np.array([[1, 0, 0]], np.uint8))
    array([[[1, 1, 1],
            [1, 0, 1]]], dtype=uint8)
    """

    generators: tuple[int, ...]

    def __post_init__(self) -> None:
        if not 2 <= len(self.generators) <= 4:
            raise ValueError(f"a code needs 2 to 4 generators, not {len(self.generators)}")
        length = self.constraint_length
        if not 3 <= length <= 9:
            raise ValueError(f"the constraint length must be 3 to 9, not {length}")
        for generator in self.generators:
            if generator < 0 or generator.bit_length() != length or not generator & 1:
                raise ValueError(
                    f"each generator must tap both ends of the {length}-bit register, "
                    f"and {generator:#o} does not; write generators in octal, as 0o133"
                )

    @property
    def constraint_length(self) -> int:
        return max(self.generators).bit_length()

    @property
    def taps(self) -> Ints:
        """taps[g, d] is 1 where generator g takes the input of d steps ago."""
        shifts = np.arange(self.constraint_length)[::-1]
        taps: Ints = (np.array(self.generators)[:, None] >> shifts) & 1
        return taps

    def encode(self, bits: Bits) -> Bits:
        """(frames, steps) bits to (frames, generators, steps), each frame from the zero state."""
        coded = np.zeros((bits.shape[0], len(self.generators), bits.shape[1]), np.uint8)
        for generator, delay in np.argwhere(self.taps[:, : bits.shape[1]]):
            coded[:, generator, delay:] ^= bits[:, : bits.shape[1] - delay]
        return coded
