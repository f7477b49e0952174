"""The addresses of commands that print where they will listen before they do."""

from ...adapters.mqtt.embedded_broker import LOOPBACK, free_port
from ...adapters.ops.http import format_address, parse_address
from ...shop import InputError


def resolve_address(text: str, flag: str) -> str:
    """HOST:PORT, with a free port for 0. Raises InputError, also if a port of loopback is taken."""
    try:
        host, port = parse_address(text)
        return format_address(host, free_port(port) if host == LOOPBACK or not port else port)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
