"""The radio behind soapy_module.cpp. It is like a USRP: gains from 0, timed bursts and status."""

import hashlib
import os
import socket
import subprocess
import tempfile
import time
from collections import deque
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from platformdirs import user_cache_path

from hil.core.arrays import Iq
from hil.core.errors import BenchError
from hil.core.requirements import Requirement, apt_install, program
from hil_drivers.virtual._emulator import Site
from hil_drivers.virtual._radio import Antenna, Radio, RadioOptions

_TX, _RX = 0, 1
_END_BURST, _HAS_TIME = 2, 4
_TIMEOUT, _STREAM_ERROR, _OVERFLOW, _NOT_SUPPORTED, _LATE, _UNDERFLOW, _CRASH = (
    -1,
    -2,
    -4,
    -5,
    -6,
    -7,
    -100,
)
_MOST_GAIN_DB, _GAIN_STEP_DB = {_TX: 89.75, _RX: 76.0}, {_TX: 0.25, _RX: 1.0}
_FIFO_S = 10  # deep, so that a busy machine is no fault
_HEADERS = [Path(root, "include/SoapySDR/Device.hpp") for root in ("/usr", "/usr/local")]

Reply = tuple[int, int, int, str | bytes]  # ret, flags, time, and text or samples


def build_module() -> Path:
    """It is compiled once, and kept in the user's cache."""
    source = Path(__file__).with_name("soapy_module.cpp")
    version = b"".join(h.with_name("Version.h").read_bytes() for h in _HEADERS if h.exists())
    name = f"soapy-{hashlib.sha256(source.read_bytes() + version).hexdigest()[:16]}.so"
    module = user_cache_path("sdr-hil") / name
    if module.exists():
        return module
    try:
        module.parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(dir=module.parent)
    except OSError:
        module, scratch = Path(tempfile.mkdtemp(prefix="hil-"), name), tempfile.TemporaryDirectory()
    with scratch as folder:
        built = Path(folder, name)
        command = [
            "g++",
            "-std=c++17",
            "-shared",
            "-fPIC",
            "-o",
            os.fspath(built),
            os.fspath(source),
            "-lSoapySDR",
        ]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise BenchError(f"the virtual SoapySDR module did not compile: {done.stderr[-400:]}")
        return built.replace(module)


class SoapyOptions(RadioOptions):
    timed: bool = True  # without it there are no timestamps and no status, as in SoapyPlutoSDR
    transmits: bool = True


class SoapyRadio(Radio):
    Options = SoapyOptions
    options: SoapyOptions
    requirements = (
        program("g++", "g++"),
        Requirement(
            "SoapySDR's header files",
            lambda: next((str(h) for h in _HEADERS if h.exists()), None),
            apt_install("libsoapysdr-dev"),
        ),
    )

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.values = {
            (way, name): value
            for way in (_TX, _RX)
            for name, value in {"frequency": 1e9, "rate": 1e6, "gain": 0.0, "agc": 1.0}.items()
        }

    def start(self) -> dict[str, Any]:
        module, port = build_module(), self.listen(lambda peer: _Connection(self, peer).serve())
        return {"args": {"driver": "hil_virtual", "port": port}, "module": str(module)}

    def control(self, words: list[str]) -> object:
        match words:
            case ["serial"]:
                return self.serial
            case ["timed"]:
                return int(self.options.timed)
            case ["time"]:
                return time.monotonic_ns()
            case ["channels", way]:
                return int(int(way) == _RX or self.options.transmits)
            case ["most_gain" | "gain_step" as what, way]:
                return (_MOST_GAIN_DB if what == "most_gain" else _GAIN_STEP_DB)[int(way)]
            case ["get", way, name]:
                return self.values[int(way), name]
            case ["set", way, name, value]:
                self._set(int(way), name, float(value))
                return ""
        raise ValueError(words)

    def _set(self, way: int, name: str, value: float) -> None:
        if name == "gain":
            if way == _RX and self.values[_RX, "agc"]:
                return
            value = min(
                max(round(value / _GAIN_STEP_DB[way]) * _GAIN_STEP_DB[way], 0), _MOST_GAIN_DB[way]
            )
        if not (
            name == "frequency"
            and value != self.values[way, name]
            and self.faults.strikes("ignored_setting")
        ):
            self.values[way, name] = min(value, 61.44e6) if name == "rate" else value


class _Connection:
    """The module's control line, or one of its streams."""

    def __init__(self, radio: SoapyRadio, peer: socket.socket) -> None:
        self._radio, self._peer, self._file = radio, peer, peer.makefile("rb")
        self._antenna: Antenna | None = None
        self._position, self._troubled, self._cut_short = 0, False, False
        self._parts: list[Iq] = []
        self._start_s: float | None = None
        self._events: deque[tuple[float, int, int]] = deque()  # when, ret and flags
        self._sends = False

    def serve(self) -> None:
        try:
            while line := self._file.readline(4096):
                try:
                    ret, flags, time_ns, rest = self._obey(line.decode(errors="replace").split())
                except (KeyError, ValueError):
                    ret, flags, time_ns, rest = _STREAM_ERROR, 0, 0, "a bad request"
                text, samples = (rest, b"") if isinstance(rest, str) else ("", rest)
                self._peer.sendall(f"{ret} {flags} {time_ns} {text}\n".encode() + samples)
        finally:
            self._file.close()
            self._deactivate()

    def _obey(self, words: list[str]) -> Reply:
        radio = self._radio
        match words:
            case ["activate", way]:
                self._deactivate()
                self._sends, self._position, self._troubled = int(way) == _TX, 0, False
                self._antenna = None if self._sends else Antenna(radio, radio.values[_RX, "rate"])
            case ["deactivate", _]:
                self._deactivate()
            case ["read", count, timeout_us]:
                return self._read(int(count), time.monotonic() + int(timeout_us) * 1e-6)
            case ["write", count, flags, time_ns]:
                iq = np.frombuffer(self._file.read(8 * int(count)), np.complex64)
                return self._write(iq, int(flags), int(time_ns) * 1e-9)
            case ["status", timeout_us]:
                return self._status(time.monotonic() + int(timeout_us) * 1e-6)
            case _:
                return 0, 0, 0, str(radio.control(words))
        return 0, 0, 0, ""

    def _deactivate(self) -> None:
        if self._antenna:
            self._antenna.close()
        if self._sends:
            self._radio.ether.silence(self._radio.name)
            self._radio.ether.unfinished_s.pop(self._radio.name, None)
        self._antenna, self._sends, self._parts, self._start_s = None, False, [], None
        self._events.clear()

    def _trouble(self) -> bool:
        """Once a stream. The module has no time-out of its own, so only a deadline ends a wait."""
        radio, first, self._troubled = self._radio, not self._troubled, True
        if first:
            radio.upset(self._peer, times_timeout=2)
            if radio.faults.strikes("garbage"):
                self._peer.sendall(radio.garbage())
            self._cut_short = not self._sends and radio.faults.strikes("short_read")
        return first and radio.faults.strikes("crash")

    def _read(self, count: int, until_s: float) -> Reply:
        radio, antenna = self._radio, self._antenna
        if not antenna:
            return _STREAM_ERROR, 0, 0, ""
        if self._trouble():
            return _CRASH, 0, 0, ""
        count = max(1, int(count * radio.rng.uniform(0.5, 1)))  # reads are partial
        due_s = antenna.time_of(self._position + count)
        while min([time.monotonic(), *radio.ether.unfinished_s.values()]) < due_s or (
            self._cut_short and self._position
        ):
            if time.monotonic() >= until_s or radio.stopped.is_set():
                return _TIMEOUT, 0, 0, ""
            radio.sleep_until(min(until_s, max(due_s, time.monotonic() + 1e-3)))
        if radio.options.timed and (antenna.overflows or time.monotonic() - due_s > _FIFO_S):
            self._position = antenna.index_at(time.monotonic())
            return _OVERFLOW, 0, 0, ""
        first, count = self._position, min(count, 500) if self._cut_short else count
        self._position += count
        codes = antenna.codes(
            first,
            count,
            carrier_hz=radio.values[_RX, "frequency"],
            gain_db=radio.values[_RX, "gain"],
        )
        time_ns = round(antenna.origin_s * 1e9) + round(first * 1e9 / radio.values[_RX, "rate"])
        return count, _HAS_TIME * radio.options.timed, time_ns, (codes / np.float32(2048)).tobytes()

    def _write(self, iq: Iq, flags: int, time_s: float) -> Reply:
        radio, now_s = self._radio, time.monotonic()
        if not self._sends:
            return _STREAM_ERROR, 0, 0, ""
        if radio.name != radio.ether.link.rx and self._trouble():
            return _CRASH, 0, 0, ""
        if self._start_s is None:
            self._start_s = time_s if flags & _HAS_TIME else now_s
            if self._start_s < now_s:
                self._events.append((now_s, _LATE, 0))
            else:
                radio.ether.unfinished_s[radio.name] = self._start_s
        elif flags & _HAS_TIME:  # it would start another burst at a time that is taken
            self._events.append((now_s, _LATE, 0))
        self._parts.append(iq)
        if flags & _END_BURST:
            self._play(np.concatenate(self._parts), self._start_s)
            self._parts, self._start_s = [], None
        return iq.size, 0, 0, ""

    def _play(self, iq: Iq, start_s: float) -> None:
        radio, rate_hz = self._radio, self._radio.values[_TX, "rate"]
        if not any(ret == _LATE for _, ret, _ in self._events):
            codes = np.rint(iq.view(np.float32) * np.float32(2048)).clip(-2048, 2047)
            iq = radio.through_dac((codes / np.float32(2048)).view(np.complex64), rate_hz)
            if (gapped := radio.starved(iq)) is not None:
                iq = gapped
                self._events.append((start_s, _UNDERFLOW, 0))
            radio.emit(
                partial(np.asarray, iq),
                iq.size,
                rate_hz=rate_hz,
                carrier_hz=radio.values[_TX, "frequency"],
                below_most_db=_MOST_GAIN_DB[_TX] - radio.values[_TX, "gain"],
                origin_s=start_s,
            )
            self._events.append((start_s + iq.size / rate_hz / radio.clock, 0, _END_BURST))
        radio.ether.unfinished_s.pop(radio.name, None)

    def _status(self, until_s: float) -> Reply:
        if not self._radio.options.timed:
            return _NOT_SUPPORTED, 0, 0, ""
        due_s = self._events[0][0] if self._events else float("inf")
        self._radio.sleep_until(min(due_s, until_s))
        if due_s > until_s:
            return _TIMEOUT, 0, 0, ""
        _, ret, flags = self._events.popleft()
        return ret, flags, 0, ""
