"""Writing a file whole or not at all."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bayeslca.errors import InputError


def as_path(path: Any, argument: str = "path") -> Path:
    """A user's file name, with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise InputError(f"{argument} must be a file name, not {type(path).__name__} {path!r:.60}.")
    return Path(os.path.expanduser(path))


def writable(path: Any) -> Path:
    """Check, before any work is done, that a file can go here."""
    target = as_path(path)
    if target.exists() and not target.is_file():
        raise InputError(f"{target} is a folder or a device. Give the name of a file.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {target}: there is no folder {target.parent}. Create it.")
    return target


@contextlib.contextmanager
def atomically(path: Any) -> Iterator[Path]:
    """Give a temporary name to write to, which replaces ``path`` only if all goes well."""
    shown = writable(path)
    target = shown.resolve()  # A link stays a link.
    temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        temporary.touch()
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"Cannot write {shown}: {cause}.") from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
