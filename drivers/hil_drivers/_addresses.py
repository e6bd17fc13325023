"""One spelling for each address, so that two bench files that name one device share its lock."""

import os
import socket
from contextlib import suppress

from hil.bench import HardwareConfig
from hil.core.errors import SettingError


def require_address(config: HardwareConfig, key: str, example: str) -> None:
    if not getattr(config, key) and config.virtual is None:
        raise SettingError(
            key,
            f"the key {key!r} is missing, and no device is searched for. Give it, as in {example}.",
        )


def tcp_name(host: str, port: int | str) -> str:
    with suppress(OSError, UnicodeError):
        host = socket.gethostbyname(host)
    return f"tcp {host.lower()}:{int(port)}"


def serial_name(port: str) -> str:
    scheme, _, rest = port.partition("://")
    host, _, number = rest.partition("?")[0].rpartition(":")
    if scheme in ("socket", "rfc2217") and number.isdecimal():
        return tcp_name(host, number)
    return port if rest else os.path.realpath(port)
