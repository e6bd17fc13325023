import csv
import json
import os
import shutil
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from benchmarks.nights import night, saved
from hil import api
from hil.cli._records import verify_run
from hil.core.errors import BenchError, InputError
from hil.flows import Run, load_setup
from hil.history import History, pin, prune
from hil.history._tables import METADATA
from tests import needs
from tests.support import hil, one_test
from tests.virtual import PER_LIMIT

HOSTILE = "=x'); DROP TABLE runs;--\0<b>Ω"


@pytest.fixture(scope="module")
def postgres():
    """A server of our own, on a socket in a private folder. It will not run as root."""
    user = "postgres" if os.getuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(tool, *arguments):
            subprocess.run(
                [needs.POSTGRES[-1] / tool, "-D", "data", *arguments],
                cwd=folder,
                user=user,
                check=True,
                stdout=subprocess.DEVNULL,
            )

        run(
            "initdb", "--auth=trust", "--username=hil", "--no-sync", "--encoding=UTF8", "--locale=C"
        )
        run(
            "pg_ctl",
            "start",
            "-w",
            "-l",
            "log",
            "-o",
            f"-c listen_addresses= -c fsync=off -k {folder}",
        )
        yield f"postgresql://hil@/postgres?host={folder}"
        run("pg_ctl", "stop", "-m", "immediate")


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=needs.postgres)])
def history(request, tmp_path):
    url = request.getfixturevalue("postgres") if request.param == "postgres" else None
    with closing(History(tmp_path, url)) as history:
        history.sync(afresh=True)
        history.url = url
        yield history


def test_the_migrations_give_the_tables(history):
    with history._engine.connect() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": "hil_version"})
        assert compare_metadata(context, METADATA) == []


def test_the_folders_are_the_record(history, tmp_path):
    for n in range(3):
        saved(
            tmp_path, f"n{n}", night(n, np.array([-30.0 + 3 * n, -31]), plan=HOSTILE, image=f"v{n}")
        )
    pin(tmp_path / "n1")
    (tmp_path / "damaged").mkdir()
    (tmp_path / "damaged/results.json").write_text("{")
    warnings = []
    assert (history.sync(warnings.append), len(warnings)) == (3, 1)
    assert [run.id for run in history.runs(plan=HOSTILE, since="2026-01-02")] == ["n2", "n1"]
    assert [
        run.id
        for run in history.runs(verdict="fail") + history.runs(pinned=True) + history.latest()
    ] == ["n2", "n1", "n2"]
    series = history.measurements(["n0"], "evm_db")[0].series
    before = history.runs(), history.trend(series)
    assert [(row.value, row.limit_max, row.image[:2]) for row in before[1][1]] == [
        (-30, -25, "v0"),
        (-27, -25, "v1"),
        (-24, -25, "v2"),
    ]
    history.sync(afresh=True)
    assert (history.runs(), history.trend(series)) == before
    shutil.rmtree(tmp_path / "n0")
    assert (history.sync(), len(history.trend(series)[1])) == (2, 2)


def test_writers_take_turns(history, tmp_path):
    for n in range(6):
        saved(tmp_path, f"n{n}", night(n, np.full(20, -30.0)))

    def sync(_):
        with closing(History(tmp_path, history.url)) as own:
            return own.sync()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(sync, range(4))) == [6] * 4
    assert len(history.measurements(["n3"], "evm_db")) == 20


def test_a_killed_run_shows_as_interrupted(history, tmp_path):
    run = Run.start(load_setup("smoke", "sim"), out=tmp_path / "run", seed=1)
    history.sync()
    assert history.runs()[0].verdict == "running"
    run.folder.close()
    history.sync()
    assert history.runs()[0].verdict == "interrupted"
    with pytest.raises(InputError, match="no baseline"):
        pin(tmp_path / "run")


def test_a_later_versions_database_is_left_alone(tmp_path):
    with closing(History(tmp_path)) as history, history._engine.begin() as connection:
        connection.execute(sa.text("UPDATE hil_version SET version_num = '99'"))
    with pytest.raises(InputError, match="a later sdr-hil"):
        History(tmp_path)


def test_a_password_stays_out_of_errors(tmp_path):
    with pytest.raises(BenchError) as caught:
        History(tmp_path, f"postgresql://hil:s3cret@/db?host={tmp_path}")
    assert "s3cret" not in str(caught.value)


def test_retention_takes_only_captures(tmp_path):
    plan = one_test(limits=PER_LIMIT, rate_mbps=54, snr_db=10, frames=10, length=100)
    for name in ("old", "pinned"):
        api.run_plan(plan, out=tmp_path / name)
    pin(tmp_path / "pinned")
    assert (list(prune(tmp_path, days=1)), [name for name, _ in prune(tmp_path, days=0)]) == (
        [],
        ["old"],
    )
    assert [(tmp_path / name / "captures").exists() for name in ("old", "pinned")] == [False, True]
    assert (api.read_results(tmp_path / "old").verdict, verify_run(tmp_path / "old")) == ("fail", 0)


@pytest.mark.long
def test_the_commands(tmp_path):
    for n, evm_db in enumerate((-30, -30.1, -29.5)):
        saved(
            tmp_path / "reports",
            f"n{n}",
            night(n, np.full(3, float(evm_db)), plan=HOSTILE, image=f"v{n}"),
        )

    def command(*arguments):
        return hil(*arguments, cwd=tmp_path)

    rows = list(
        csv.DictReader(
            command("history", "--measurement", "evm_db", "--last", 1, "--csv").stdout.splitlines()
        )
    )
    assert [(row["run"], row["value"], row["plan"][:2]) for row in rows] == [
        ("n2", "-29.5", "'=")
    ] * 3
    assert (
        command("history", "pin", "n0").returncode == command("history", "rebuild").returncode == 0
    )
    assert [run["pinned"] for run in json.loads(command("history", "--json").stdout)] == [
        False,
        False,
        True,
    ]
    worse = command("compare", "n0", Path("reports/n2"))
    assert (
        worse.returncode,
        "B is WORSE in 3 of 3" in worse.stdout,
        "image: v0" in worse.stdout,
    ) == (1, True, True)
    codes = [
        command("compare", *arguments).returncode
        for arguments in (("n0", "n1"), ("n0", "n2", "--threshold", "evm_db=1"), ("n0", "n9"))
    ]
    assert codes == [0, 0, 2]


def test_error_counts_are_compared_exactly(tmp_path):
    from hil.history import compare, thresholds_from

    a, b, c = (
        api.run_plan(
            one_test(rate_mbps=54, snr_db=18, frames=300),
            out=tmp_path / f"{n}",
            seed=n,
            overrides=keys,
            report=False,
        )
        for n, keys in enumerate(([], [], ["bench.devices.radio.impairments.snr_db=25"]))
    )
    assert [
        {d.name for d in compare(a, other, thresholds_from({})).worse} >= {"per"}
        for other in (b, c)
    ] == [False, True]
