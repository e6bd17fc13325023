import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.bench import ports
from hil.core.errors import BenchError
from hil_drivers.uart.protocol import Decoder, Message
from tests import needs
from tests.support import measure, one_test
from tests.virtual import PER_LIMIT, REVERSED, opened, pair, point, setting, values

TEST_MODE = {
    "start_tx": ["freq {frequency_hz}", "tx start {rate_mbps} {length}"],
    "stop_tx": ["tx stop"],
    "start_rx": ["freq {frequency_hz}", "rx start"],
    "stop_rx": ["rx stop"],
    "count": ["rx count"],
    "count_pattern": r"good: (\d+)",
}
CHIP = {"driver": "uart", "kind": "console", "test_mode": TEST_MODE}
MODEM, PLUTO = {"driver": "uart", "baud": 3_000_000}, {"driver": "iio"}


def test_a_frame_is_as_the_manual_says():
    body = bytes([0xC0, 0x01, 0x07, 0xDB, 0x55])
    crc = zlib.crc32(body).to_bytes(4, "little")
    assert (
        Message(0x01C0, 7, b"\xdb\x55").encode()
        == b"\xc0\xdb\xdc\x01\x07\xdb\xdd\x55" + crc + b"\xc0"
    )


@given(st.binary(max_size=50), st.binary(max_size=50), st.integers(1, 9))
def test_a_frame_survives_noise_before_it_and_any_split(noise, payload, size):
    message, decoder = Message(7, 0x80, payload), Decoder()
    octets = noise + message.encode()
    assert [m for n in range(0, len(octets), size) for m in decoder.feed(octets[n : n + size])] == [
        message
    ]


def test_any_flipped_bit_loses_the_frame():
    octets = Message(7, 0x80, b"hello").encode()
    for bit in range(8, 8 * len(octets) - 8):
        flipped = (int.from_bytes(octets) ^ 1 << bit).to_bytes(len(octets))
        assert Decoder().feed(flipped) == []


@needs.iio
@pytest.mark.parametrize(
    ("console", "said"), [("dribbling", "it last said '...."), ("silent", "it said nothing")]
)
def test_a_console_that_never_prompts_times_out_by_itself(console, said):
    with opened(
        "virtual-pluto", *setting("console", virtual__console=console, timeout_s=2)
    ) as link:
        port = link.rack.port("console", ports.Console)
        with pytest.raises(BenchError, match=r"did not show .* within 1 s") as error:
            port.probe()
    assert said in str(error.value)


@needs.iio
def test_a_consoles_late_answer_is_not_the_next_one(lab):
    bench = lab("virtual-pluto", *setting("console", timeout_s=2))
    with opened(bench.file) as link:
        console = link.rack.port("console", ports.Console)
        bench.console.faults.add("late_reply", 1)
        with pytest.raises(BenchError, match="did not show"):
            console.ask("freq 1e9")
        assert console.ask("version").startswith("emulated board")
        assert console.ask("rx count", r"good: \d+") == "good: 0"


@needs.iio
def test_a_modem_that_gives_no_timestamps(tmp_path):
    assert (
        point(tmp_path, "virtual-modem", *setting("modem", virtual__timestamps=False)).verdict
        == "pass"
    )


@needs.iio
def test_more_frames_than_a_modem_can_queue(tmp_path):
    for overrides in ((), REVERSED):
        record = point(tmp_path, "virtual-modem", *overrides, frames=700, length=20)
        assert (values(record)["frames_sent"], values(record)["per"]) == (700, 0)


@needs.iio
@pytest.mark.parametrize("counter", [CHIP, MODEM | {"counts_only": True}])
def test_per_from_a_count(tmp_path, counter):
    plan = one_test(
        limits=PER_LIMIT, sweep={"snr_db": [30, 7, 0]}, rate_mbps=24, length=200, frames=100
    )
    good, marginal, bad = measure(tmp_path, plan, pair(PLUTO, counter)).points
    assert [(p.verdict, values(p)["per"]) for p in (good, bad)] == [("pass", 0), ("fail", 1)]
    assert 0.02 < values(marginal)["per"] < 0.9
    assert good.measurements["ber"].verdict == "not_applicable"


@needs.iio
@pytest.mark.parametrize(
    ("fault", "why"),
    [
        ("stale_buffer", "heard before the transmitter"),
        ("repeated_block", "counted 53 frames, of 50 sent"),
    ],
)
def test_a_count_that_cannot_be_right_is_an_error(tmp_path, fault, why):
    record = point(tmp_path, pair(PLUTO, MODEM | {"counts_only": True}), f"bench.faults=[{fault}]")
    assert (record.verdict, why in record.reason) == ("error", True)


@needs.iio
def test_a_chips_own_frames_are_judged_against_themselves_encoded_again(lab, tmp_path):
    bench = lab(
        pair(CHIP | {"virtual": {"clock_ppm": 5, "impairments": {"snr_db": 22}}}, PLUTO, loss_db=50)
    )
    record = point(tmp_path, bench.file, limits={"evm_db": "standard"})
    assert record.verdict == "pass"
    assert values(record)["evm_db"] == pytest.approx(-22 - 0.9 + 2.2, abs=1)
    assert values(record)["cfo_hz"] == pytest.approx(5 * 2437, abs=500)
    assert not bench.tx.transmitting
    assert (
        point(tmp_path, bench.file, limits={"evm_db": "standard"}, rate_mbps=54).verdict == "fail"
    )
    assert point(tmp_path, bench.file, limits="standard").verdict == "inconclusive"  # it has no PER


@needs.iio
def test_frames_before_the_start_are_an_error(tmp_path):
    always_on = CHIP | {"test_mode": TEST_MODE | {"stop_tx": ["freq 2437e6", "tx start 24 200"]}}
    record = point(tmp_path, pair(always_on, PLUTO, loss_db=70), limits={"evm_db": "standard"})
    assert record.verdict == "error"
    assert "heard before the transmitter was started" in record.reason


@needs.iio
def test_a_chip_that_sends_nothing_does_not_pass(tmp_path):
    dead = CHIP | {"test_mode": TEST_MODE | {"start_tx": ["version"]}}
    record = point(tmp_path, pair(dead, PLUTO), limits={"frames_foreign": {"max": 0}})
    assert (record.verdict, "fell silent after 0 frames" in record.reason) == ("inconclusive", True)
