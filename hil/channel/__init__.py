"""What happens to a signal between one radio's samples and another's. All of it is seeded."""

from hil.channel._conversion import (
    check_if,
    down_convert,
    down_convert_blocks,
    up_convert,
    up_convert_blocks,
)
from hil.channel._impairments import impair
from hil.channel._noise import add_noise, thermal_mw_per_hz
from hil.channel._rooms import ROOMS
from hil.channel._settings import Impairments
from hil.dsp.mixing import shift

__all__ = [
    "ROOMS",
    "Impairments",
    "add_noise",
    "check_if",
    "down_convert",
    "down_convert_blocks",
    "impair",
    "shift",
    "thermal_mw_per_hz",
    "up_convert",
    "up_convert_blocks",
]
