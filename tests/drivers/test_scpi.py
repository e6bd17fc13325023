import pytest

from hil.bench import ports
from hil.core.errors import BenchError
from hil_drivers.scpi._session import Session
from hil_drivers.virtual._terminal import Terminal
from tests import needs
from tests.support import measure, one_test
from tests.virtual import opened, pair, setting, values

pytestmark = needs.iio
GREETING = (("*IDN?", r"([^,]*,){3}.*"), ("*OPC?", "1"))


def session(resource):
    return Session(resource, backend="@py", line_end="\n", timeout_s=1, greeting=GREETING)


def test_a_late_answer_is_never_read_as_the_next_one(lab):
    bench = lab("virtual-pluto", *setting("supply", timeout_s=2))
    supply = session(bench.addresses["supply"]["resource"])
    bench.supply.faults.add("late_reply", 1)
    with pytest.raises(BenchError, match=r"no answer to :OUTP:STAT\?"):
        supply.is_on(":OUTP:STAT?")
    assert [supply.number(":SOURCE:VOLTAGE?"), supply.number("CURR?")] == [5, 3]
    supply.close()


def test_nor_is_it_on_a_serial_line_which_cannot_be_hung_up():
    answers, owed = {b"*IDN?": b"a,b,c,d\n", b"*OPC?": b"1\n", b"NEXT?": b"2\n"}, []

    def obey(octets):
        for question in octets.split():
            if question == b"SLOW?":
                owed.append(b"1\n")
            else:
                terminal.write((owed.pop() if owed else b"") + answers[question])

    terminal = Terminal(obey)
    instrument = session(f"ASRL{terminal.path}::INSTR")
    try:
        with pytest.raises(BenchError, match="no answer"):
            instrument.number("SLOW?")
        assert instrument.number("NEXT?") == 2
    finally:
        instrument.close()
        terminal.close()


def test_a_dead_port_is_found_when_it_is_opened(lab):
    bench = lab("virtual-pluto")
    bench.supply.stop()
    with pytest.raises(BenchError, match=r"cannot reach TCPIP::127.0.0.1.*refused"):
        session(bench.addresses["supply"]["resource"]).open()


def test_the_error_queue_is_read(lab):
    supply = session(lab("virtual-pluto").addresses["supply"]["resource"])
    with pytest.raises(BenchError, match='it refused :SOUR:VOLT 99: -222,"Data out of range"'):
        supply.tell(":SOUR:VOLT 99")
    supply.tell(":SOUR:VOLT 4")
    assert supply.number(":MEAS:VOLT:DC?") == pytest.approx(4, abs=0.01)
    supply.close()


def test_a_clamped_attenuation_gives_both_values(lab):
    bench = lab("virtual-pluto", *setting("attenuator", channel=3))
    with opened(bench.file) as link:
        attenuator = link.rack.port("attenuator", ports.Attenuator)
        attenuator.set_attenuation(12.75)
        assert bench.attenuator.attenuations_db == [90, 90, 12.75, 90]
        with pytest.raises(
            BenchError, match=r"^attenuator: the attenuation was set to 95 and reads back 90$"
        ):
            attenuator.set_attenuation(95)


def test_the_supply_is_switched_on_before_the_board_is_reached(lab):
    bench = lab("virtual-pluto", *setting("supply", virtual__output=False))
    assert not bench.radio.powered
    with opened(bench.file) as link:
        link.rack.connect("radio")
    assert (bench.radio.powered, bench.supply.values["CURR"]) == (True, 1)


def test_a_generators_tone(lab, tmp_path):
    keys = pair({}, {"driver": "iio"})
    keys["devices"]["tx"] = {
        "driver": "scpi",
        "kind": "generator",
        "max_output_dbm": 15,
        "virtual": {},
    }
    bench = lab(keys)
    (record,) = measure(tmp_path, one_test("tone", rx_power_dbm=-71.3), bench.file).points
    assert values(record)["level_error_db"] == pytest.approx(0, abs=0.1)
    assert (bench.tx.values["POW"], bench.tx.values["FREQ"]) == (-41.3, 2438.25e6)
    assert not bench.tx.transmitting
