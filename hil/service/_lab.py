"""A lab file: what runs when, and where its results go."""

import ipaddress
import os
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from cronsim import CronSim, CronSimError
from pydantic import Field, field_validator, model_validator

from hil.core.document import Document, load_document
from hil.core.errors import InputError
from hil.core.settings import KeyPath, Name, Problem, Settings
from hil.history import History, thresholds_from

_NAME = r"^\w[\w .-]*$"
_USUAL_FILE = Path("lab.yaml")


class Schedule(Settings):
    name: str = Field(pattern=_NAME, max_length=80)
    plan: str
    bench: str | None = None
    pool: str | None = Field(None, pattern=_NAME)
    image: str | None = Field(None, coerce_numbers_to_str=True)
    bitstream: str | None = None
    cron: str
    timezone: str = "UTC"
    overrides: list[str] = Field([], alias="set")

    @field_validator("cron")
    @classmethod
    def _fires(cls, cron: str) -> str:
        try:
            next(CronSim(cron if len(cron.split()) == 5 else "", datetime.now(UTC)))
        except (CronSimError, StopIteration):
            raise ValueError(
                f"{cron!r} is no cron line that ever fires. For 02:00 each night, write '0 2 * * *'"
            ) from None
        return cron

    @field_validator("timezone")
    @classmethod
    def _known(cls, name: str) -> str:
        name = "UTC" if name.upper() == "UTC" else name
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(
                f"there is no time zone {name!r}. Write it as in Europe/Berlin"
            ) from None
        return name

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if bool(self.bench) == bool(self.pool) or (self.image and self.bitstream):
            raise ValueError(
                "give one of `bench` and `pool`, and at most one of `image` and `bitstream`"
            )
        return self

    @property
    def next_time(self) -> datetime:
        return next(CronSim(self.cron, datetime.now(ZoneInfo(self.timezone))))


class Target(Settings):
    url_env: str | None = None  # the variable that holds an Apprise URL
    block: str | None = None  # one of Prefect's, as in slack-webhook/lab

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if bool(self.url_env) == bool(self.block):
            raise ValueError("give one of `url_env` and `block`")
        return self


class Dashboard(Settings):
    host: str = "127.0.0.1"
    port: int = Field(8420, ge=0, le=65535)
    token_env: str | None = None
    url: str | None = None  # by which others reach it, for links

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    @model_validator(mode="after")
    def _guarded(self) -> Self:
        if not (self.is_loopback or self.token_env):
            raise ValueError(
                f"at {self.host} others could read the dashboard. Give `token_env`, or keep to "
                "127.0.0.1"
            )
        return self


class LabFile(Settings):
    format: Literal[1] = 1
    name: str = Field("lab", pattern=_NAME, max_length=80)
    reports: str = "reports"
    history: str | None = None  # a database's URL
    history_env: str | None = None
    dashboard: Dashboard = Dashboard()
    prefect_port: int = Field(4200, ge=0, le=65535)
    keep_captures_days: float | None = Field(None, ge=0, le=36500)
    min_free_gb: float = Field(1, ge=0)
    lost_after_s: float = Field(60, ge=5)  # of silence from a worker
    thresholds: dict[Name, float] = Field({})
    notify: list[Target] = Field([])
    benches: list[str] = Field([])  # to show, beside those of the schedules
    schedules: list[Schedule] = Field([])


@dataclass(frozen=True, slots=True)
class Lab:
    file: LabFile
    document: Document

    @classmethod
    def load(cls, path: Path | None = None) -> Self:
        """By default lab.yaml, or with none here, a lab whose runs are in reports/."""
        exists = path or _USUAL_FILE.exists()
        document = load_document(path or _USUAL_FILE) if exists else Document(_USUAL_FILE)
        lab = cls(document.validate(LabFile, document.data), document)
        names = [schedule.name for schedule in lab.file.schedules]
        for n, name in enumerate(names):
            if name in names[:n]:
                raise lab.error(
                    ("schedules", n, "name"), f"two schedules are named {name!r}. Rename one."
                )
        try:
            thresholds_from(lab.file.thresholds)
        except InputError as error:
            raise lab.error(("thresholds",), str(error)) from None
        return lab

    def error(self, path: KeyPath, message: str) -> InputError:
        return self.document.error([Problem(path, message)])

    @property
    def folder(self) -> Path:
        return self.document.path.parent.resolve()

    @property
    def reports(self) -> Path:
        return self.folder / Path(self.file.reports).expanduser()

    @property
    def thresholds(self) -> dict[str, float]:
        return thresholds_from(self.file.thresholds)

    def locate(self, name: str) -> str:
        """A file beside the lab's, or else a shipped name."""
        path = self.folder / Path(name).expanduser()
        return str(path) if path.is_file() or Path(name).suffix in (".yaml", ".yml") else name

    def secret(self, variable: str, *key: str | int) -> str:
        if not (value := os.environ.get(variable)):
            raise self.error(key, "the environment variable that this names is not set. Export it.")
        return value

    def history(self) -> History:
        given = self.file
        url = self.secret(given.history_env, "history_env") if given.history_env else given.history
        self.reports.mkdir(parents=True, exist_ok=True)
        return History(self.reports, url)
