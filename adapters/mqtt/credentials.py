"""The embedded broker's password and address, as `greenshift run` keeps them in the state folder for other commands."""

import secrets
from contextlib import suppress
from pathlib import Path

from ..disk import write_secret

PASSWORD_FILE = "broker.password"
_ADDRESS_FILE = "broker.address"


def broker_password(state: Path) -> str:
    """The stored one, so that other programs can keep it through restarts, or else a new one."""
    return _read(state / PASSWORD_FILE) or secrets.token_hex(24)


def store_credentials(state: Path, address: str, password: str) -> None:
    """Call it once the daemon has locked the folder, so that a second `run` replaces nothing. Raises InputError."""
    if _read(state / PASSWORD_FILE) != password:
        write_secret(state / PASSWORD_FILE, f"{password}\n".encode())
    write_secret(state / _ADDRESS_FILE, f"{address}\n".encode())


def stored_address(state: Path) -> str:
    """That of the broker which runs for this folder. It is empty if there is none, or the folder is another user's."""
    return _read(state / _ADDRESS_FILE)


def forget_address(state: Path) -> None:
    with suppress(OSError):
        (state / _ADDRESS_FILE).unlink()


def _read(path: Path) -> str:
    with suppress(OSError, UnicodeError):
        return path.read_text("utf-8-sig").strip()
    return ""
