"""`hil report` and `hil verify`."""

import os
from contextlib import closing
from pathlib import Path

from hil.cli._console import FAILED, OK, counted, printable
from hil.cli._run import Bar, dask_place
from hil.core.errors import InputError
from hil.flows import server, verify
from hil.measure.verdicts import Verdict
from hil.report import write_reports
from hil.store import RunFolder

_MAX_PROBLEMS = 30


def _finished(path: Path) -> RunFolder:
    folder = RunFolder.reopen(path.parent if path.name == "results.json" else path)
    if folder.results.verdict is Verdict.RUNNING:
        folder.close()
        raise InputError(
            f"{path}: this run was cut short. Repeat its `hil run` with --resume first."
        )
    return folder


def draw_again(path: Path, *, pdf: bool) -> None:
    with closing(_finished(path)) as folder:
        names = write_reports(
            folder.results, folder.traces(), folder.path, pdf=pdf or folder.results.provenance.pdf
        )
        folder.write_hashes(only=names)
    for name in names:
        print(printable(str(folder.path / name)))


def verify_run(path: Path, dask: str | None = None) -> int:
    with (
        closing(_finished(path)) as folder,
        Bar(folder.results.provenance.planned_points, quiet=True) as bar,
    ):
        if dask:
            server.connect(Path(os.devnull), bar.warn)()
            from hil.flows._spread import verify_over_dask

        found = verify_over_dask(folder, dask_place(dask)) if dask else verify(folder, bar)
    for problem in found.problems[:_MAX_PROBLEMS]:
        print(printable(f"MISMATCH {problem.rstrip('.')}."))
    if len(found.problems) > _MAX_PROBLEMS:
        print(f"There are {len(found.problems) - _MAX_PROBLEMS} more.")
    print(
        f"{counted(found.files, 'file')} checked against their hashes; "
        f"{counted(found.recomputed, 'point')} recomputed from captures."
    )
    if found.not_recomputed:
        print(
            f"{counted(found.not_recomputed, 'point')} had no whole set of captures to "
            "recompute. `hil run --keep all` keeps them."
        )
    print(
        "NOT VERIFIED"
        if found.problems
        else f"Verified. The run's own verdict is {folder.results.verdict.value}."
    )
    return FAILED if found.problems else OK
