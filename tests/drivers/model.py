"""A modem for the `command` driver: `tx RATE FILE [OVERSAMPLE]` or `rx FILE [RATE_HZ]`."""

import sys

import numpy as np

from hil.phy import Frame
from hil.phy.dot11a import Dot11a

match sys.argv[1:] if __name__ == "__main__" else None:
    case ["tx", rate, file, *more]:
        psdus, times = [bytes.fromhex(line) for line in sys.stdin], int(*more or [1])
        rows = (
            Dot11a()
            .transmit(psdus, rate_mbps=int(rate), rng=np.random.default_rng(5), oversample=times)
            .iq
        )
        (3000 * np.pad(rows, ((0, 0), (0, 2000 * times)))).astype("c8").tofile(file)
    case ["rx", file, *more]:
        for event in Dot11a().receive(
            np.fromfile(file, "c8"), sample_rate_hz=float(*more or [20e6])
        ):
            if isinstance(event, Frame):
                print(event.psdu.hex())
