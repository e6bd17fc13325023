"""Tools that cannot run here, against scripts that behave as their manuals say."""

import pytest

from hil.core.errors import BenchError, InputError
from hil.flows import load_bench
from hil.fpga import Image, swap_words
from tests import needs
from tests.fpga import images
from tests.support import saved
from tests.virtual import pair

pytestmark = needs.loader  # for its sample bitstreams


@pytest.fixture
def script(tmp_path, monkeypatch):
    """Puts a shell script on the PATH. In it, $D is the test's folder."""
    monkeypatch.setenv("PATH", f"{tmp_path}", prepend=":")
    monkeypatch.setenv("D", str(tmp_path))

    def write(name, text):
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)

    return write


def load(folder, file, design_id=None, **programmer):
    keys = {"name": "b", "link": {"rx": "rx", "programmer": "p", "frequency_hz": 1e9}}
    keys["devices"] = {
        "rx": {"driver": "command", "test_mode": {"count": ["true"]}},
        "p": programmer,
    }
    image, records = Image.fresh(file), []
    entry = image.entry.model_copy(update={"design_id": design_id or image.entry.design_id})
    with load_bench(saved(folder, "b.yaml", keys)).opened() as link:
        link.programming(records).ensure(
            Image(image.name, entry, image.content, image.header), always_load=True
        )
    return records[0]


VIVADO = """
proc open_hw_manager {} {}; proc connect_hw_server args {}; proc open_hw_target args {}
proc refresh_hw_device args {}; proc set_property {name file device} { set ::file $file }
proc get_hw_targets pattern { lsearch -all -inline {cable/A1 cable/B2} $pattern }
proc get_hw_devices pattern { lsearch -all -inline {arm_dap_0 xc7a35t_1} $pattern }
proc program_hw_devices device { file copy $::file $::env(D)/loaded }
proc get_property {name device} {
    set done [file exists $::env(D)/loaded]
    dict get [list PART xc7a35t REGISTER.IR.BIT5_DONE $done REGISTER.USERCODE 1234abcd] $name
}
set argv [lrange $argv 8 end]
source run.tcl
"""


@needs.program("tclsh", "tcl")
def test_vivado(tmp_path, script):
    (tmp_path / "vivado.tcl").write_text(VIVADO)
    script("vivado", 'exec tclsh "$D/vivado.tcl" "$@"')
    keys, file = {"driver": "vivado", "server": "localhost:3121"}, images.xilinx(tmp_path)
    assert load(tmp_path, file, target="*/B2", **keys)["design_id"] == "0x1234abcd"
    assert (tmp_path / "loaded").read_bytes() == file.read_bytes()
    with pytest.raises(BenchError, match="2 cables match"):
        load(tmp_path, file, target="cable/*", **keys)


def test_fpga_manager(tmp_path, script):
    script("ssh", 'shift 5; exec sh -c "$1"')
    script("devmem", '[ "$1" = 0x40000000 ] && echo 0x1234ABCD')
    (tmp_path / "cf_axi_adc").mkdir()
    (tmp_path / "cf_axi_adc" / "79020000.adc").symlink_to(tmp_path)
    (tmp_path / "state").write_text("operating\n")
    keys = dict.fromkeys(("manager", "firmware_folder", "drivers_folder"), str(tmp_path))
    keys |= {"driver": "fpga_manager", "host": "root@board", "design_id_address": 0x40000000}
    image = Image.fresh(file := images.xilinx(tmp_path))
    assert load(tmp_path, file, **keys)["done"]
    assert (tmp_path / "hil.bin").read_bytes() == swap_words(image.content[image.header.body])
    written = [
        (tmp_path / name).read_text()
        for name in ("firmware", "cf_axi_adc/unbind", "cf_axi_adc/bind")
    ]
    assert written == ["hil.bin\n", "79020000.adc\n", "79020000.adc\n"]
    (tmp_path / "state").write_text("write error\n")
    with pytest.raises(BenchError, match="write error"):
        load(tmp_path, file, **keys)


@pytest.mark.parametrize("flash", [False, True])
def test_pluto_firmware(tmp_path, script, flash):
    places = (
        "s#/opt/#$D/#; s#/sys/class/fpga_manager/fpga0#$D#; s#/proc/sys/kernel/random#$D#; "
        "s#/tmp/pluto#$D/copy#g"
    )
    script("ssh", f'shift 5; exec sh -c "$(echo "$1" | sed "{places}")"')
    restart = 'echo $$ > "$D/boot_id"; echo device-fw v0.39 > "$D/VERSIONS"'
    script("device_reboot", f'echo "$1" >> "$D/log"; [ "$1" = ram ] || {{ {restart}; }}; exit 255')
    script("update_frm.sh", 'echo flashed >> "$D/log"')
    script(
        "dfu-util",
        f'echo "$*" >> "$D/log"; echo firmware.dfu; [ "$5" != --detach ] || {{ {restart}; }}',
    )
    for name, text in {"boot_id": "0", "VERSIONS": "device-fw v0.38", "state": "operating"}.items():
        (tmp_path / name).write_text(f"{text}\n")
    keys = {"driver": "pluto_firmware", "host": "root@pluto", "usb_path": "1-2", "flash": flash}
    assert load(tmp_path, images.pluto(tmp_path), "v0.39", **keys)["design_id"] == "v0.39"
    log = (tmp_path / "log").read_text()
    assert ("flashed" in log, "--alt firmware.dfu --download" in log) == (flash, not flash)
    with pytest.raises(BenchError, match=r"expected the design id v0\.40, and found v0\.39"):
        load(tmp_path, images.pluto(tmp_path), "v0.40", **keys)


def test_bladerf(tmp_path, script):
    (tmp_path / "x.rbf").write_bytes(b"\xff" * 99)
    version = (
        '[ -e "$D/loaded" ] && echo "  FPGA version: 0.15.3 (configured by USB host)" '
        '|| echo "  FPGA version: Unknown (FPGA not loaded)"'
    )
    script(
        "bladeRF-cli",
        f'case $2 in --load-fpga) cp $3 "$D/loaded";; --exec) {version};; *) exit 9;; esac',
    )
    assert load(tmp_path, tmp_path / "x.rbf", "0.15.3", driver="bladerf", serial="f12c")["loaded"]
    script(
        "bladeRF-cli",
        'echo "  FPGA version: 0.15.3"; [ $2 = --exec ] || echo "Error: failed to load FPGA"',
    )
    with pytest.raises(BenchError, match="failed to load FPGA"):
        load(tmp_path, tmp_path / "x.rbf", "0.15.3", driver="bladerf", serial="f12c")


def test_uhd_image_loader(tmp_path, script):
    script("uhd_image_loader", 'echo "$*" > "$D/log"')
    script("uhd_usrp_probe", '[ -e "$D/log" ] && echo "[INFO] X300" && echo 8daa80c')
    keys = {"driver": "uhd_image_loader", "args": {"type": "x300", "addr": "unit"}}
    with pytest.raises(InputError, match="always writes flash"):
        load(tmp_path, images.xilinx(tmp_path), **keys)
    assert load(tmp_path, images.xilinx(tmp_path), "8daa80c", flash=True, **keys)["flash"]
    assert (
        "addr=unit,verify,configure --fpga-path=image.bit --no-fw" in (tmp_path / "log").read_text()
    )


@pytest.mark.parametrize(
    "driver",
    [
        "openfpgaloader",
        "openocd",
        "vivado",
        "fpga_manager",
        "pluto_firmware",
        "bladerf",
        "uhd_image_loader",
    ],
)
def test_no_programmer_searches_for_its_device(tmp_path, driver):
    keys = pair({"driver": "uart"}, {"driver": "uart"})
    keys["devices"]["p"] = {"driver": driver, "command": ["true"]}
    with pytest.raises(InputError, match="searched for"):
        load_bench(saved(tmp_path, "b.yaml", keys))
