"""Points to samples."""

from functools import lru_cache

import numpy as np

from hil.core.arrays import Iq
from hil.dsp.ofdm import power
from hil.dsp.synthesis import oscillator_bank, synthesise
from hil.phy.mapped_link import known_points
from hil.phy.ofdm._layout import Layout


def modulate(
    layout: Layout, points: Iq, *, oversample: int = 1, lead: int = 0, oscillators: bool = False
) -> Iq:
    """A row of samples for each frame of (frames, symbols, groups) points, after `lead` zeros.

    A window's last ramp makes a row that much longer than its symbols.
    """
    frames, count, _ = points.shape
    size, prefix, period, fall = (
        n * oversample for n in (layout.size, layout.prefix, layout.period, layout.window)
    )
    times, weights = np.arange(-prefix, period - prefix), layout.weights * layout.amplitude
    out = np.empty((frames, lead + count * period + fall), np.complex64)
    out[:, :lead] = out[:, lead + count * period :] = 0
    symbols = out[:, lead : lead + count * period].reshape(frames, count, period, copy=False)
    if oscillators:
        each = (points[..., None] * weights).reshape(frames, count, -1)
        symbols[:] = oscillator_bank(each, layout.groups.ravel(), size=size, times=times)
    else:
        synthesise(points, layout.groups, weights, size=size, times=times, out=out, at=lead)
    symbols[..., prefix + size :] = 0
    if fall:  # each symbol runs on into the next one's prefix
        rise = layout.ramp(oversample).astype(np.float32)
        tails = symbols[..., prefix : prefix + fall] * rise[::-1]
        symbols[..., :fall] *= rise
        symbols[:, 1:, :fall] += tails[:, :-1]
        out[:, -fall:] = tails[:, -1]
    return out


@lru_cache(maxsize=16)
def head(layout: Layout, length: int, oversample: int) -> Iq:
    """The Schmidl-Cox field, the training and the header.

    The field's level gives the whole the payload's mean power, so that a point's SNR does not
    depend on the frame's length.
    """
    span, size = layout.preamble * oversample, layout.size * oversample
    out = modulate(layout, layout.head_points(length)[None], oversample=oversample, lead=span)[0]
    even = np.sort(layout.groups[(layout.groups % 2 == 0) & (layout.groups != 0)])
    rise = layout.field_ramp(oversample)
    field = np.empty((1, (layout.field + layout.window) * oversample), np.complex64)
    synthesise(
        known_points(even.size, "preamble")[None, None],
        even[:, None],
        np.ones(1),
        size=size,
        times=np.arange(field.size),
        out=field,
    )
    field[0, : rise.size] *= rise
    field[0, field.size - rise.size :] *= rise[::-1]
    wanted = layout.power * span
    missing = layout.power * layout.head * oversample - float(power(out).sum())
    level = np.sqrt(np.clip(missing, wanted / 2, 2 * wanted) / power(field).sum())
    out[: field.size] += field[0] * np.float32(level)
    return np.asarray(out)


def transmit(layout: Layout, points: Iq, length: int, *, oversample: int, oscillators: bool) -> Iq:
    first = head(layout, length, oversample)
    lead = layout.head * oversample
    iq = modulate(layout, points, oversample=oversample, lead=lead, oscillators=oscillators)
    iq[:, : first.size] += first
    return iq
