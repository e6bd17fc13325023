"""`hil program` and `hil bitstream`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hil.cli._console import inform, print_table, printable, warn
from hil.cli._options import build
from hil.core.errors import BenchError, InputError
from hil.core.plugins import load_plugin
from hil.fpga import Catalogue, Entry, Image, contradiction, part_of
from hil.report.wording import programming_text


def program(
    name: str | None, bench_name: str, overrides: Sequence[str], *, force: bool, wait: bool
) -> None:
    from hil.flows import load_bench, loadable, stopping_on_signals

    bench = load_bench(bench_name, overrides)
    if not (name := name or bench.file.link.image):
        raise InputError("the bench names no image. Give an image's name or a file.")
    fresh = Path(name).is_file()
    image = loadable(Image.fresh(Path(name)) if fresh else bench.catalogue().image(name), bench)
    records: list[dict[str, Any]] = []
    with stopping_on_signals(), bench.opened(wait=wait, tell=inform, images=[image]) as link:
        try:
            link.programming(records).ensure(image, always_load=force or fresh)
        except BenchError:
            inform("\n".join(link.rack.transcript[-4:]))
            raise
    print(
        printable(
            f"{image.name}: {programming_text(records[-1])}{' (simulated)' * bench.simulated}"
        )
    )


def add_image(
    file: Path,
    manifest: Path,
    name: str | None,
    given: dict[str, Any],
    phys: Sequence[str],
    *,
    replace: bool,
) -> None:
    catalogue, found = Catalogue.load(manifest, may_be_new=True), Image.fresh(file).entry
    name = name or file.name.partition(".")[0]
    if name in catalogue.manifest.images and not replace:
        raise InputError(
            f"{manifest} already has an image named {name!r}. Give --name, or --replace."
        )
    facts = {key: value for key, value in given.items() if value is not None}
    facts |= {
        "file": os.path.relpath(file, manifest.parent),
        "phys": dict(map(_supported, phys)) or None,
    }
    entry = build(Entry, found.model_dump() | facts)
    if why := contradiction(entry, found):
        raise InputError(f"{file}: {why} given. Drop the option, or check the file.")
    if not entry.design_id:
        warn(
            "it has no design id, so a run cannot prove that it is the one running. Give "
            "--design-id."
        )
    catalogue.save(name, entry)
    print(printable(f"Added {name} to {manifest}."))


def _supported(text: str) -> tuple[str, list[float]]:
    name, _, rates = text.partition("=")
    phy = load_plugin("phy", name)()
    try:
        wanted = [float(rate) for rate in rates.split(",") if rate]
    except ValueError:
        raise InputError(f"--phy cannot be {text!r}. Write it as in 802.11a=6,12,24.") from None
    return name, [phy.rate(rate).mbps for rate in wanted]


def list_images(manifest: Path | None) -> None:
    catalogue = Catalogue.load(manifest)
    rows = [("Image", "Board", "Part", "Design id", "Revision", "State")]
    for name, entry in catalogue.manifest.images.items():
        try:
            state = "ready" if catalogue.image(name) else ""
        except InputError as error:
            state = str(error)
        rows.append(
            (
                name,
                entry.board or "-",
                entry.part or "-",
                entry.design_id or "-",
                entry.revision or "-",
                state,
            )
        )
    print_table(rows)


def inspect_image(name: str, manifest: Path | None) -> None:
    image = Image.fresh(Path(name)) if Path(name).exists() else Catalogue.load(manifest).image(name)
    header = image.header
    facts = {"kind": header.kind, "bytes": len(image.content), "name": header.design}
    facts["made for"] = header.idcode and part_of(header.idcode)
    _show(facts | image.entry.model_dump())


def build_images(designs: Sequence[str], manifest: Path | None, *, check: bool) -> int:
    from hil.fpga.build import build as build_design

    catalogue, differs = Catalogue.load(manifest, may_be_new=True), False
    for design in designs or ("transmitter", "receiver", "transceiver"):
        before = catalogue.manifest.images.get(design)
        if before and not before.design:
            raise InputError(
                f"{catalogue.path} has an image of yours named {design!r}. Give another --manifest."
            )
        entry = build_design(design, None if check else catalogue, inform)
        _show(entry.model_dump())
        if check:
            same = before and before.sha256 == entry.sha256
            print(f"It is {'the same as' if same else 'NOT'} the image in the manifest.")
            differs |= not same
        else:
            catalogue.save(design, entry)
            catalogue = Catalogue.load(catalogue.path)
    return int(differs)


def _show(facts: dict[str, Any]) -> None:
    for key, value in facts.items():
        text = ", ".join(f"{k} {v}" for k, v in value.items()) if isinstance(value, dict) else value
        if value is not None:
            print(printable(f"{key:10} {text}"))
