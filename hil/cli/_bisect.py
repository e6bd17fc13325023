"""`hil bisect`."""

import json
import secrets
from collections.abc import Sequence
from pathlib import Path

from hil.cli._console import BENCH_ERROR, INCONCLUSIVE, OK, complain, printable
from hil.cli._options import parse_options
from hil.cli._run import Bar
from hil.core.errors import InputError
from hil.flows import Run, Setup, execute, load_setup
from hil.history import compare, thresholds_from
from hil.measure.verdicts import Verdict
from hil.store import Results


class _Undecided(Exception):
    """Its arguments are the message and the exit code."""


def bisect_images(
    plan: str, images: Sequence[str], bench: str, seed: int | None, overrides: Sequence[str],
    thresholds: Sequence[str], *, wait: bool,
) -> int:  # fmt: skip
    if len(images) < 2:
        raise InputError("give two images or more, from a good one to a bad one.")

    def setup_for(image: str) -> Setup:
        if Path(image).is_file():
            return load_setup(plan, bench, overrides, bitstream=Path(image))
        setup = load_setup(plan, bench, [*overrides, f"plan.image={json.dumps(image)}"])
        if list(setup.images.by_name) != [image]:
            raise InputError(
                "the bench must have a programmer, and the plan's tests must name no image."
            )
        return setup

    least, seed = (
        thresholds_from(parse_options(thresholds)),
        secrets.randbits(32) if seed is None else seed,
    )
    for image in images:  # a bad one is refused before any is tried
        setup_for(image)
    first: list[Results] = []

    def is_bad(image: str) -> bool:
        run = Run.start(setup_for(image), out=None, seed=seed)
        with Bar(len(run.setup.points), quiet=True) as bar:
            first.append(results := execute(run, bar, wait=wait))
        worse = compare(first[0], results, least).worse
        bad = results.verdict is Verdict.FAIL or bool(worse)
        how = f"{results.verdict.value}{f', and worse in {worse[0].name}' if worse else ''}"
        print(
            printable(f"{image}: {how}{' (simulated)' * results.simulated}  {run.folder.path}"),
            flush=True,
        )
        if results.verdict is Verdict.ERROR or (
            results.verdict not in (Verdict.PASS, Verdict.MEASURED) and not bad
        ):
            code = BENCH_ERROR if results.verdict is Verdict.ERROR else INCONCLUSIVE
            raise _Undecided(f"{image} is neither good nor bad. Mend that, or leave it out.", code)
        return bad

    good, bad = 0, len(images) - 1
    try:
        if is_bad(images[good]) or not is_bad(images[bad]):
            raise _Undecided(
                "the first image must be good and the last bad. Widen the list.", INCONCLUSIVE
            )
        while bad - good > 1:
            middle = (good + bad) // 2
            good, bad = (good, middle) if is_bad(images[middle]) else (middle, bad)
    except _Undecided as why:
        complain(why.args[0])
        return int(why.args[1])
    print(printable(f"The first bad image is {images[bad]}; the last good one is {images[good]}."))
    return OK
