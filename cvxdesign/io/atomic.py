"""Writing a file so that it is either whole or untouched."""

import os
import secrets
import shutil
from pathlib import Path

from cvxdesign.errors import InvalidInput


def write_atomically(path: Path, content: bytes) -> None:
    """Write beside ``path``, then rename over it."""
    target = Path(os.path.realpath(path))  # write through a link, not over it
    temporary = target.parent / f".{secrets.token_hex(8)}.tmp"
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(content)  # a pipe or a device cannot be replaced
            return
        try:
            with temporary.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InvalidInput(
            f"Cannot write {path}: {error.strerror or error}. Choose a file in a folder that "
            "exists, is writable and has room."
        ) from error
