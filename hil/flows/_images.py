"""Which image each point of a run is measured with."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hil.bench import Bench, ports
from hil.core.document import Document
from hil.core.errors import InputError
from hil.core.settings import Problem
from hil.fpga import Catalogue, Image
from hil.plan import Plan
from hil.procedures import Point


@dataclass(frozen=True, slots=True)
class Images:
    by_point: dict[int, Image] = field(default_factory=dict)
    fresh: bool = False  # straight from a build, so its id proves nothing of what is running
    warnings: tuple[str, ...] = ()

    @property
    def by_name(self) -> dict[str, Image]:
        return {image.name: image for image in self.by_point.values()}


def loadable(image: Image, bench: Bench) -> Image:
    if not (name := bench.file.link.programmer):
        raise InputError(
            f"the bench {bench.file.name} cannot load {image.name}. Give its link a `programmer`."
        )
    programmer = bench.devices[name]
    assert isinstance(programmer, ports.Programmer)
    if why := programmer.why_unloadable(image):
        raise InputError(
            f"{name} cannot load {image.name}: {why}. Name another image or programmer."
        )
    return image


def images_for(
    document: Document, plan: Plan, points: Sequence[Point], bench: Bench, bitstream: Path | None
) -> Images:
    """A file that is given comes first, then the point's image, the plan's and the bench's."""
    link, own = bench.file.link, {point.index: point.procedure.image for point in points}
    if bitstream and any(own.values()):
        raise InputError(
            "the plan's tests name their images, so --bitstream would go unused. Drop one."
        )
    if bitstream:
        image = loadable(Image.fresh(bitstream), bench)
        return Images(dict.fromkeys(own, image), fresh=True, warnings=_unproved([image]))
    if plan.image and not (any(own.values()) or bench.devices[link.rx].hardware):
        return Images(warnings=(f"The image {plan.image} is not loaded: this bench is a model.",))
    names = {
        index: name for index, given in own.items() if (name := given or plan.image or link.image)
    }
    if names and len(names) < len(own):
        raise document.error(
            [
                Problem(
                    ("tests",),
                    "only some tests name an image. Give the plan an `image` for the rest.",
                )
            ]
        )
    found: dict[str, Image] = {}
    for name in dict.fromkeys(names.values()):
        named_by_plan = plan.manifest and name in (plan.image, *own.values())
        path = document.folder_for(("manifest",)) / Path(plan.manifest or "").expanduser()
        catalogue = Catalogue.load(path) if named_by_plan else bench.catalogue()
        found[name] = loadable(catalogue.image(name), bench)
    for point in points if names else ():
        if why := found[names[point.index]].why_unable(
            point.phy.name, point.params.get("rate_mbps")
        ):
            raise InputError(
                f"{why}, which the test {point.test.name!r} needs. Change one of them."
            )
    idle = ("No image is named, so whatever the FPGA holds is tested.",) * bool(
        link.programmer and not names
    )
    return Images(
        {index: found[name] for index, name in names.items()},
        warnings=idle + _unproved(list(found.values())),
    )


def _unproved(images: Sequence[Image]) -> tuple[str, ...]:
    return tuple(
        f"The image {image.name} has no design id, so only DONE shows that it was loaded."
        for image in images
        if not image.entry.design_id
    )
