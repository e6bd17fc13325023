"""`transfer`: send a user's file over the link, and keep what arrives, errors and all."""

import io
from dataclasses import replace
from pathlib import Path
from typing import ClassVar, SupportsInt

import numpy as np
from pydantic import Field

from hil.bench import Link, ports
from hil.core.errors import SettingError
from hil.measure.intervals import Tally
from hil.measure.verdicts import Evidence
from hil.phy import Phy
from hil.procedures._base import Outcome, PointContext
from hil.procedures._frames import CARGO_OCTET
from hil.procedures._rounds import Rounds
from hil.procedures._score import Score
from hil.procedures.error_rate import AtRate
from hil.procedures.pictures import FORMATS, read_picture

MAX_BYTES = 100_000_000
_OFFERED_FRAMES = 1024


class Transfer(AtRate):
    """Each piece is sent once. Nothing is acknowledged, repeated or corrected beyond the PHY."""

    measurements: ClassVar[tuple[str, ...]] = (
        "wrong_bytes", "lost_bytes", "file_bytes", "per", "ber", "raw_ber", "evm_db", "cfo_hz",
        "clock_error_ppm", "frames_sent", "frames_lost", "frames_foreign",
    )  # fmt: skip
    paths: ClassVar[tuple[str, ...]] = ("file",)

    file: str = Field(min_length=1)
    pixels: bool = False  # send a picture uncompressed, so that an error spoils one pixel

    def check(self, phy: Phy) -> None:
        super().check(phy)
        if self.length <= (overhead := CARGO_OCTET + phy.fcs_octets):
            raise SettingError(
                "length",
                f"a frame's tag and FCS take {overhead} bytes, so {self.length} leave no room for "
                "the file. Raise length.",
            )

    def check_files(self, phy: Phy) -> None:
        self._read()

    def why_not_applicable(self, link: Link) -> str | None:
        if link.tx_port is ports.FrameGenerator:
            return "a transmitter in test mode sends only frames of its own"
        if link.rx_port is ports.FrameCounter:
            return "the receiver only counts frames, and gives none of their bytes"
        return super().why_not_applicable(link)

    def run(self, context: PointContext) -> list[Outcome]:
        name, whole, first = self._read()
        data, room = whole[first:], self.length - CARGO_OCTET - context.phy.fcs_octets
        frames = -(-len(data) // room)
        sent = np.frombuffer(data.ljust(frames * room, b"\0"), np.uint8).reshape(frames, room)
        received, lost = np.zeros_like(sent), np.ones(sent.shape, bool)
        rounds = Rounds(context, self.rate_mbps, self.length, self.snr_db)
        score = Score(context.phy, rate_mbps=self.rate_mbps, length=self.length)
        score.foreign = rounds.listen_first()
        while (done := score.frames) < frames:
            rounds.cargo = [row.tobytes() for row in sent[done : done + _OFFERED_FRAMES]]
            score.add(round := rounds.send(len(rounds.cargo)))
            for place, arrival in round.matches.heard.items():
                whitening = _cargo(round.psdus[place], room) ^ sent[done + place]
                received[done + place] = _cargo(arrival.psdu, room) ^ whitening
                lost[done + place] = False
            context.report_progress(score.frames / frames)
        # A lost byte is wrong even where the zero in its place happens to be right.
        counts: dict[str, SupportsInt] = {
            "wrong_bytes": np.count_nonzero(((received != sent) | lost).ravel()[: len(data)]),
            "lost_bytes": np.count_nonzero(lost.ravel()[: len(data)]),
            "file_bytes": len(data),
        }
        evidence = {key: Evidence(Tally(int(count), frames)) for key, count in counts.items()}
        assert score.worst
        return [
            replace(
                context.outcome(evidence | score.evidence(context.link), rate_mbps=self.rate_mbps),
                traces=score.quality.traces(),
                capture=score.worst.capture,
                clues=score.worst.clues(context.link, self.rate_mbps),
                files={
                    "file": (name, whole),
                    "received": (name, whole[:first] + received.tobytes()[: len(data)]),
                },
            )
        ]

    def _read(self) -> tuple[str, bytes, int]:
        """A name, the content, and how much of its start stays off the link."""
        path = Path(self.file)
        try:
            if not path.is_file():
                raise SettingError("file", f"there is no file {path}. Check the path.")
            if not 0 < (size := path.stat().st_size) <= MAX_BYTES:
                raise SettingError(
                    "file",
                    f"{path} has {size} bytes, and a transfer takes 1 to {MAX_BYTES}. "
                    "Name another file.",
                )
            content = path.read_bytes()
        except OSError as error:
            raise SettingError("file", f"cannot read {path}: {error.strerror}.") from None
        if not self.pixels:
            return path.name, content, 0
        if not (picture := read_picture(content)):
            raise SettingError(
                "pixels",
                f"{path} is not a picture ({', '.join(FORMATS)}) of at most 25 megapixels. "
                "Remove `pixels` to send it as it is.",
            )
        picture.save(bitmap := io.BytesIO(), "BMP")
        content = bitmap.getvalue()
        return f"{path.stem}.bmp", content, int.from_bytes(content[10:14], "little")


def _cargo(psdu: bytes, room: int) -> np.ndarray:
    return np.frombuffer(psdu, np.uint8, room, CARGO_OCTET)
