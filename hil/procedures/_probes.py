"""Signals sent only to see how strongly they arrive."""

import numpy as np

from hil.bench import Burst, Capture, Link, ports
from hil.measure.intervals import Mean
from hil.measure.levels import Tone, active_part, strongest_tone
from hil.procedures._base import PointContext
from hil.procedures._rounds import Rounds, sound

_TONE_SAMPLES, _PARTS = 1 << 16, 8
_CYCLES_A_SAMPLE = 1 / 16
_MIN_PROMINENCE_DB = 15
FRAMES, FRAME_OCTETS = 8, 200


def tone_offset_hz(link: Link) -> float:
    return link.conditions.sample_rate_hz * _CYCLES_A_SAMPLE


def sends_tones(link: Link) -> bool:
    return link.tx_port in (ports.SampleSink, ports.ToneSource)


def hear_tone(context: PointContext) -> tuple[list[Tone], Capture]:
    """A tone above the carrier, as each part of its capture shows it, if it is there."""
    link, entropy = context.link, (context.seed, context.point_id)
    rate_hz, offset_hz = link.conditions.sample_rate_hz, tone_offset_hz(link)

    def send() -> Capture:
        if link.tx_port is ports.ToneSource:
            return sound(link.overhear(_TONE_SAMPLES / rate_hz, entropy, tone_hz=offset_hz))
        iq = 0.25 * np.exp(2j * np.pi * _CYCLES_A_SAMPLE * np.arange(_TONE_SAMPLES))
        capture = link.exchange(
            Burst(iq.astype(np.complex64), rate_hz, (0,), 0.25**2, 0, entropy)
        ).capture
        assert capture
        return sound(capture)

    capture = link.attempt(send)
    iq = active_part(capture.iq, round(0.95 * _TONE_SAMPLES * capture.sample_rate_hz / rate_hz))
    tones = [
        strongest_tone(part, sample_rate_hz=capture.sample_rate_hz, sent_hz=offset_hz)
        for part in np.array_split(iq, _PARTS)
    ]
    return tones * all(tone.prominence_db > _MIN_PROMINENCE_DB for tone in tones), capture


def received_dbfs(context: PointContext) -> Mean:
    """The level of a tone, or of a modem's frames. Its count is 0 if nothing arrived."""
    if sends_tones(context.link):
        return Mean.of(tone.level_dbfs for tone in hear_tone(context)[0])
    rounds = Rounds(context, context.phy.rates[0].mbps, FRAME_OCTETS)
    arrivals = rounds.send(FRAMES).matches.heard.values()
    return Mean.of(arrival.frame.power_dbfs for arrival in arrivals if arrival.frame)
