"""The real openFPGALoader and OpenOCD, on the virtual lab's JTAG chain."""

from contextlib import contextmanager

import pytest

from hil.cli._fpga import add_image
from hil.core.errors import BenchError, InputError
from hil.flows import Run, load_bench, load_setup
from hil.fpga import Image
from tests import needs
from tests.fpga import images
from tests.support import hil, measure, one_device, one_test, results_in, saved
from tests.virtual import PER_LIMIT, pair

pytestmark = [needs.loader, needs.iio]
TOOLS = ["openfpgaloader", pytest.param("openocd", marks=needs.program("openocd", "openocd"))]
FRAMES = one_test(limits=PER_LIMIT, rate_mbps=54, length=100, frames=40)


@contextmanager
def programming(folder, tool, part, *faults):
    keys = pair({"driver": "uart"}, {"driver": "uart"}, programmer="jtag") | {
        "faults": list(faults)
    }
    keys["devices"]["jtag"] = {
        "driver": tool,
        "timeout_s": 3 if "hang" in faults else 60,
        "virtual": {"part": part},
    }
    bench = load_bench(saved(folder, "jtag.yaml", keys))
    with bench.opened() as link:
        yield link, bench.lab.emulators["jtag"].fpga


@pytest.mark.parametrize("tool", TOOLS)
@pytest.mark.parametrize("part", ["LFE5U-25F", "xc7a35t", "xc7z020"])
def test_a_load_is_proved_and_a_second_is_skipped(tmp_path, tool, part):
    idcode = {"xc7a35t": 0x0362D093, "xc7z020": 0x03727093}.get(part)
    file = (
        images.xilinx(tmp_path, 0x8234ABC0, idcode) if idcode else images.ecp5(tmp_path, 0x8234ABC0)
    )
    image, records = Image.fresh(file), []
    file.write_bytes(file.read_bytes() + b"\xff" * 4)  # another build, with the same id
    with programming(tmp_path, tool, part) as (link, fpga):
        for each in (image, image, Image.fresh(file)):
            (last := link.programming(records)).ensure(each)
        assert [(r["loaded"], r["design_id"]) for r in records] == [
            (x, "0x8234abc0") for x in (True, False, True)
        ]
        fpga.configure(7)
        with pytest.raises(BenchError, match=r"did not stay in the FPGA.*found 0x00000007"):
            last.confirm()


@pytest.mark.parametrize(
    ("tool", "part"), [("openocd", "LFE5U-25F"), ("openfpgaloader", "xc7a35t")]
)
@pytest.mark.parametrize("fault", ["done_low", "old_image"])
@needs.program("openocd", "openocd")
def test_a_tool_that_exits_0_is_not_believed(tmp_path, tool, part, fault):
    file = images.xilinx(tmp_path) if "xc" in part else images.ecp5(tmp_path, 9)
    with (
        programming(tmp_path, tool, part, fault) as (link, _),
        pytest.raises(BenchError, match=r"expected .*, and found"),
    ):
        link.programming([]).ensure(Image.fresh(file))


@pytest.mark.long
@needs.gateware
def test_one_run_programs_verifies_measures_and_reports(with_server, tmp_path):
    done = hil(
        "run",
        "smoke",
        "--bench",
        "virtual-fpga",
        "--out",
        tmp_path,
        "--set=plan.tests.0.with.length=60",
    )
    assert done.returncode == 0, done.stdout
    provenance, entry = results_in(tmp_path)["provenance"], images.ours().entry
    (record,) = provenance["programming"]
    assert (record["loaded"], record["done"], record["sha256"]) == (True, True, entry.sha256)
    assert record["design_id"] == provenance["devices"]["fpga"]["design_id"] == entry.design_id
    assert entry.sha256 in (tmp_path / "report.html").read_text()
    assert "--write-sram" in (tmp_path / "run.log").read_text()


@needs.gateware
@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ("wrong_part", "expected the part LFE5U-25F (IDCODE 0x41111043), and found LFE5U-85F"),
        ("done_low", "expected DONE high, and found it low"),
        ("old_image", ", and found 0x01d13a6e"),
        ("hang", "expected openFPGALoader to end within 3 s, and found it still running"),
    ],
)
def test_a_programming_fault_exits_3_with_no_point_run(with_server, tmp_path, fault, said):
    keys = [f"bench.faults=[{fault}]", *["bench.devices.jtag.timeout_s=3"] * (fault == "hang")]
    done = hil(
        "run",
        "smoke",
        "--bench",
        "virtual-fpga",
        "--out",
        tmp_path,
        *(f"--set={key}" for key in keys),
    )
    results = results_in(tmp_path)
    assert (done.returncode, results["points"], said in done.stdout) == (3, [], True), done.stdout
    assert [r["after_power_cycle"] for r in results["provenance"]["programming"]] == [False, True]


@needs.gateware
def test_points_are_void_if_the_image_did_not_stay(tmp_path):
    setup = load_setup(saved(tmp_path, "p.yaml", FRAMES), "virtual-fpga")
    run = Run.start(setup, out=tmp_path / "run", seed=1)
    run.take_bench()
    try:
        assert run.measure(0)[0].verdict == "pass"
        run._link.rack.disconnect()
        setup.bench.lab.emulators["jtag"].fpga.configure(None)
        with pytest.raises(BenchError):
            run.confirm_image()
    finally:
        run.release_bench()
        run.folder.close()
    assert len(list(Run.resume(setup, out=tmp_path / "run", seed=1).pending())) == 1


@needs.gateware
def test_a_power_cycle_mends_a_passing_fault(tmp_path):
    results = measure(tmp_path, FRAMES, "virtual-fpga", "bench.faults=[{name: done_low, times: 1}]")
    assert (results.verdict, ["error" in r for r in results.provenance.programming]) == (
        "pass",
        [True, False],
    )


@needs.gateware
@pytest.mark.long
def test_a_plan_sweeps_over_images_and_each_id_decides_who_answers(tmp_path):
    ours = images.ours().header.usercode
    for name, design_id in (("old", ours), ("new", 0x77), ("blank", 0x78)):
        add_image(
            images.ecp5(tmp_path, design_id, f"{name}.bit"),
            tmp_path / "m.yaml",
            None,
            {},
            [],
            replace=False,
        )
    plan = one_test(
        limits=PER_LIMIT, sweep={"image": ["old", "new"]}, rate_mbps=54, length=100, frames=40
    )
    keys = (
        "bench.devices.fpga.virtual.designs={0x77: transmitter}",
        "bench.devices.fpga.timeout_s=4",
    )
    results = measure(tmp_path, plan | {"manifest": "m.yaml"}, "virtual-fpga", *keys)
    assert [(point.image, point.verdict) for point in results.points] == [
        ("old", "pass"),
        ("new", "pass"),
    ]
    assert results.provenance.devices["fpga"]["design_id"] == "0x00000077"
    with pytest.raises(BenchError, match=r"programming blank\.bit failed.*fpga"):
        measure(tmp_path, FRAMES, "virtual-fpga", *keys, bitstream=tmp_path / "blank.bit")


def test_what_cannot_work_is_refused_before_anything_starts(tmp_path):
    def setup(plan, bench="virtual-fpga", *keys, **options):
        return load_setup(
            saved(tmp_path, "p.yaml", plan), saved(tmp_path, "b.yaml", bench), keys, **options
        )

    file = images.ecp5(tmp_path, 1)
    with pytest.raises(InputError, match=r"cannot load other\.bit. Give its link a `programmer`"):
        setup(FRAMES, "sim", bitstream=file)
    with pytest.raises(InputError, match="it is of the kind pluto"):
        setup(FRAMES, bitstream=images.pluto(tmp_path))
    with pytest.raises(InputError, match="Did you mean 'transmitter'"):
        setup(FRAMES | {"image": "transmiter"})
    with pytest.raises(InputError, match="does not support 3 Mb/s"):
        setup(one_test(rate_mbps=3, bandwidth_mhz=10))
    with pytest.raises(InputError, match="cannot write flash"):
        setup(
            FRAMES,
            "virtual-fpga",
            "bench.devices.jtag.driver=openocd",
            "bench.devices.jtag.flash=true",
        )
    assert "is not loaded" in setup(FRAMES | {"image": "x"}, one_device()).warnings[0]
    Run.start(setup(FRAMES, bitstream=file), out=tmp_path / "run", seed=1).folder.close()
    with pytest.raises(InputError, match="an image has changed"):
        Run.resume(setup(FRAMES, bitstream=images.ecp5(tmp_path, 2)), out=tmp_path / "run", seed=1)


@needs.gateware
def test_the_program_command():
    done = hil("program", "--bench", "virtual-fpga")
    assert (done.returncode, "written to RAM; read back DONE high" in done.stdout) == (0, True), (
        done.stderr
    )
    running = f"--set=bench.devices.jtag.virtual.boots_into={images.ours().header.usercode}"
    assert "already running" in hil("program", "--bench", "virtual-fpga", running).stdout
