"""What every hardware driver must do. `pytest --bench FILE` runs these on a real bench.

They send only through the link, so the bench's own safety limits hold.
"""

from dataclasses import replace

import numpy as np
import pytest

from hil.bench import Tuning, ports
from hil.core.errors import BenchError, Refused
from hil.flows import load_bench
from hil.measure.levels import db, noise_power
from hil.phy.dot11a import Dot11a
from hil.procedures._frames import is_test_frame
from tests.support import frames_in
from tests.virtual import BENCHES, opened, point, values


def pytest_generate_tests(metafunc):
    given = metafunc.config.getoption("bench")
    shipped = getattr(metafunc.function, "benches", BENCHES)
    metafunc.parametrize("bench", [given] if given else shipped)


def only_on(*names):
    def mark(test):
        test.benches = [bench for bench in BENCHES if bench.values[0] in names]
        return test

    return mark


def offering(link, port):
    names = [name for name, device in link.rack.drivers.items() if device.offers(port)]
    if not names:
        pytest.skip(f"this bench has no {port.__name__}")
    return names


def sampling(link):
    if link.rx_port is not ports.SampleSource:
        pytest.skip("this bench's receiver gives no samples")
    return link


def test_each_device_is_the_same_when_connected_again(bench):
    with opened(bench) as link:
        seen = []
        for _ in range(2):
            link.rack.disconnect()
            for name in link.rack.drivers:
                link.rack.connect(name)
            seen.append({name: dict(d.facts.identity) for name, d in link.rack.drivers.items()})
    assert seen[0] == seen[1]
    assert any(seen[0].values())


def test_a_long_capture_after_a_short_one_is_whole(bench):
    with opened(bench) as link:
        captures = [sampling(link).listen(seconds, ()).capture for seconds in (1e-4, 0.1)]
    for capture, seconds in zip(captures, (1e-4, 0.1), strict=True):
        assert capture.iq.size >= round(seconds * capture.sample_rate_hz)
    assert all(part.std() > 0 for part in np.array_split(captures[1].iq, 100))


def test_the_noise_follows_the_rx_gain(bench):
    with opened(bench) as link:
        sampling(link).listen(1e-3, ())
        levels, usual_db = [], link.settings["rx_gain_db"]
        for gain_db in (usual_db, usual_db - 10):
            link.conditions = replace(link.conditions, rx_gain_db=gain_db)
            levels.append(db(noise_power(link.listen(0.01, ()).capture.iq)))
    assert levels[0] - levels[1] == pytest.approx(10, abs=5)


def test_a_frequency_out_of_reach_is_an_error(bench):
    with opened(bench) as link, pytest.raises(BenchError):
        sampling(link).rack.port(link.file.rx, ports.Receiver).tune_rx(Tuning(9e11, 20e6), None)


def test_frames_cross_the_link_and_then_it_is_silent(bench, tmp_path):
    if not load_bench(bench).file.link.tx:
        pytest.skip("this bench only listens")
    record = point(tmp_path, bench, limits={"evm_db": {"max": -10, "optional": True}}, rate_mbps=6)
    assert record.verdict in ("pass", "measured"), record.reason
    assert (values(record)["per"] or 0) <= 0.1
    with opened(bench) as link:
        heard = link.listen(0.05, ())
    capture = heard.capture
    psdus = (
        [f.psdu for f in frames_in(capture.iq, sample_rate_hz=capture.sample_rate_hz)]
        if capture
        else heard.psdus
    )
    assert not heard.count
    assert not [psdu for psdu in psdus or [] if is_test_frame(Dot11a(), psdu)]


@only_on("virtual-pluto", "virtual-soapy")
def test_an_attenuator_takes_its_steps_and_no_more(bench):
    with opened(bench) as link:
        for name in offering(link, ports.Attenuator):
            attenuator = link.rack.port(name, ports.Attenuator)
            steps = link.rack.drivers[name].facts.attenuations
            for value in (steps.high - steps.step, steps.high):
                attenuator.set_attenuation(value)
            with pytest.raises(BenchError):
                attenuator.set_attenuation(steps.high + 50)


@only_on("virtual-pluto")
def test_a_supply_gives_its_voltage(bench):
    with opened(bench) as link:
        offering(link, ports.PowerSwitch)
        link.rack.power_on()
        volts, _ = link.rack.port(link.file.power, ports.PowerSwitch).read_supply()
        assert volts == pytest.approx(link.rack.drivers[link.file.power].config.volts, rel=0.05)


@only_on("virtual-pluto", "virtual-modem")
def test_a_console_answers_and_times_out(bench):
    with opened(bench) as link:
        for name in offering(link, ports.Console):
            console = link.rack.port(name, ports.Console)
            console.probe()
            with pytest.raises(BenchError, match="did not show"):
                console.ask("", "no board says this")


@only_on("virtual-pluto")
def test_a_second_user_is_refused(bench, lab):
    file = lab(bench).file if load_bench(bench).lab else bench
    with opened(file), pytest.raises(Refused, match="is in use by"), opened(file):
        pass
