"""What happens to a signal between one radio's samples and another's. All of it is seeded."""

from hil.channel._impairments import Impairments, add_noise, impair, thermal_mw_per_hz
from hil.dsp.mixing import shift

__all__ = ["Impairments", "add_noise", "impair", "shift", "thermal_mw_per_hz"]
