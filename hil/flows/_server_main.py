"""A Prefect server's process. Its arguments are a listening socket's descriptor, and `lasting`."""

import asyncio
import os
import shutil
import socket
import sqlite3
import sys
import threading
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path

from platformdirs import user_cache_path

from hil.core.files import replacing


def _end_with_parent(home: Path | None) -> None:
    os.read(0, 1)  # the pipe closes however the parent ends
    if home:
        shutil.rmtree(home, ignore_errors=True)
    os._exit(0)


def _prepare_database(database: Path) -> None:
    """Making an empty database takes Prefect seconds of migrations, so one is kept to copy."""
    from prefect.server.database import provide_database_interface

    template = user_cache_path("sdr-hil") / f"prefect-{version('prefect')}.db"
    with suppress(OSError, sqlite3.Error):
        with closing(sqlite3.connect(f"{template.as_uri()}?immutable=1&mode=ro", uri=True)) as kept:
            kept.execute("SELECT version_num FROM alembic_version")
        shutil.copyfile(template, database)
        return
    asyncio.run(provide_database_interface().create_db())
    with suppress(OSError), closing(sqlite3.connect(database)) as made:
        template.parent.mkdir(parents=True, exist_ok=True)
        with replacing(template) as file:
            file.write(made.serialize())


def main() -> None:
    home, lasting = Path(os.environ["PREFECT_HOME"]), "lasting" in sys.argv
    threading.Thread(target=_end_with_parent, args=[None if lasting else home], daemon=True).start()
    os.environ.update(
        PREFECT_SERVER_UI_ENABLED=str(lasting),
        PREFECT_SERVER_DATABASE_MIGRATE_ON_START=str(lasting),
        PREFECT_SERVER_REGISTER_BLOCKS_ON_START=str(lasting),
        PREFECT_SERVER_UI_STATIC_DIRECTORY=str(home / "ui"),
        PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS="10",
    )
    import uvicorn
    from prefect.server.api.server import create_app

    if not (home / "prefect.db").exists():
        _prepare_database(home / "prefect.db")
    config = uvicorn.Config(
        create_app(ephemeral=not lasting, final=True), log_level="error", lifespan="on"
    )
    uvicorn.Server(config).run([socket.socket(fileno=int(sys.argv[1]))])


if __name__ == "__main__":
    main()
