"""The gateware's bridge, byte by byte, against the protocol as the uart driver speaks it."""

import struct
from itertools import pairwise

import numpy as np
import pytest

from hil_drivers.uart.protocol import Command, Decoder, Message, Register, Setting, Status
from tests import needs
from tests.support import frame_train, frames_in

pytestmark = needs.gateware


class Host:
    def __init__(self):
        from hil_drivers.gateware.modem import SimulatedModem

        self.modem, self.sequence = SimulatedModem("transceiver", 0xC0DB), 0xC0DA

    def ask(self, code, payload=b""):
        self.sequence += 1
        octets, self.sent = self.modem.exchange(Message(self.sequence, code, payload).encode())
        (reply,) = Decoder().feed(octets)
        assert reply.sequence == self.sequence
        return reply.payload if reply.code == Status.OK else Status(reply.code)

    def set(self, setting, value):
        return self.ask(Command.SET, struct.pack("<Bq", setting, value))

    def register(self, address, value=None):
        if value is None:
            return struct.unpack("<I", self.ask(Command.READ_REGISTER, struct.pack("<I", address)))[
                0
            ]
        return self.ask(Command.WRITE_REGISTER, struct.pack("<II", address, value))


@pytest.fixture
def host():
    host = Host()
    yield host
    host.modem.close()


@pytest.mark.long
def test_the_bridge_speaks_the_protocol(host, rng):
    assert b"protocol=1\nmodel=sdr-hil 802.11a transceiver\ndesign_id=0x0000c0db\n" in host.ask(
        Command.IDENTIFY
    )
    host.register(4, 0xDBDCC0DD)
    host.register(0, 1)
    assert [host.register(address) for address in (0, 4, 0x400)] == [0xC0DB, 0xDBDCC0DD, 0]
    assert host.set(Setting.FREQUENCY_HZ, 5_825_000_000) == b""
    assert host.ask(Command.GET, bytes([Setting.FREQUENCY_HZ])) == struct.pack("<q", 5_825_000_000)
    bad = [
        host.set(Setting.RATE_KBPS, 11_000),
        host.set(9, 0),
        host.ask(Command.GET),
        host.ask(Command.QUEUE),
    ]
    assert (set(bad), host.ask(99)) == ({Status.BAD_ARGUMENT}, Status.UNKNOWN_COMMAND)
    damaged = bytearray(Message(1, Command.QUEUE, b"lost").encode())
    damaged[5] ^= 1
    assert host.modem.exchange(bytes(damaged))[0] == b""

    psdus = [rng.bytes(size) for size in (1, 4095, 4095, 4095, 4095)] + [b"\xc0\xdb\xdc"]
    host.set(Setting.RATE_KBPS, 54_000)
    assert [host.ask(Command.QUEUE, psdu) for psdu in psdus] == [
        struct.pack("<I", n + 1) for n in range(6)
    ]
    assert host.ask(Command.QUEUE, b"x") == Status.QUEUE_FULL
    assert host.ask(Command.SEND, struct.pack("<I", 16_000)) == b""
    frames = frames_in(host.sent)
    assert [frame.psdu for frame in frames] == psdus
    assert all(320 <= b.start_sample - a.end_sample < 420 for a, b in pairwise(frames))

    host.set(Setting.RECEIVING, 1)
    psdus, iq, _ = frame_train(rng, rate_mbps=48, length=30, count=66, gap=320)
    iq[800:850] = 0
    host.modem.listen(np.rint(np.pad(iq, (0, 1000)).view("f4") * 2048))
    assert struct.unpack("<4I", host.ask(Command.COUNTERS)) == (65, 1, 64, 2)
    assert [host.ask(Command.FETCH) for _ in range(65)][1:] == [*psdus[1:64], b""]

    for control, wrong in ((0b01, 0), (0b11, 3)):
        host.register(Register.CONTROL, control)
        host.register(Register.PATTERN, 3 << 16 | 200)
        assert not host.sent[10:].any()
        counts = [host.register(r) for r in (Register.BITS, Register.WRONG_BITS, Register.FRAMES)]
        assert counts == [4800, wrong, 3]
    host.register(Register.CONTROL, 0)
    host.register(Register.PATTERN, 1 << 16 | 100)
    bits = np.unpackbits(np.frombuffer(frames_in(host.sent)[0].psdu, np.uint8), bitorder="little")
    assert bits.any()
    assert (bits[31:] == bits[3:-28] ^ bits[:-31]).all()


def test_the_serial_line_is_8n1_at_3_mbaud():
    from amaranth.sim import Simulator

    from hil_gateware._board import SerialLine

    line, levels, heard = SerialLine(), [], []
    wire = np.repeat([1, 0, *np.unpackbits(np.uint8([0xA7]), bitorder="little"), 1, 1, 1], 20)

    async def bench(context):
        context.set(line.out_data, 0xA7)
        for n, level in enumerate(wire):
            context.set(line.rx, int(level))
            context.set(line.out_valid, n == 19)
            levels.append(context.get(line.tx))
            heard.extend([context.get(line.in_data)] * context.get(line.in_valid))
            await context.tick()

    simulator = Simulator(line)
    simulator.add_clock(1 / 60e6)
    simulator.add_testbench(bench)
    simulator.run()
    assert (heard, levels) == ([0xA7], wire.tolist())
