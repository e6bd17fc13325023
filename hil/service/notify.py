"""Telling people when a schedule's state has changed."""

import logging
from dataclasses import dataclass

from hil.history import Review, RunRow


@dataclass(frozen=True, slots=True)
class Message:
    title: str
    body: str


def _state(run: RunRow) -> tuple[str, set[str]]:
    return run.verdict, {alarm.name for alarm in Review.of(run).alarms}


def news(run: RunRow, before: RunRow | None, link: str) -> Message | None:
    """None if nothing has changed. A first run is news only if something is wrong."""
    verdict, worse = _state(run)
    was = _state(before) if before else (verdict if verdict in ("pass", "measured") else "", set())
    if (verdict, worse) == was:
        return None
    title = (
        f"{run.plan} on {run.bench}: "
        f"{verdict}{', and getting worse' * bool(worse)}{' (simulated)' * run.simulated}"
    )
    lines = [f"{run.summary}.", *([f"The run before it: {before.verdict}."] if before else [])]
    return Message(
        title, "\n".join([*lines, *(alarm.text for alarm in Review.of(run).alarms), link])
    )


def send(url: str, message: Message) -> bool:
    import apprise

    logging.getLogger("apprise").disabled = True  # it would log the URL, which is a secret
    sender = apprise.Apprise()
    return bool(
        sender.add(url)
        and sender.notify(message.body, message.title, body_format=apprise.NotifyFormat.TEXT)
    )
