"""Names that one process on this computer can hold, and to which any other can send a few words.

A name is given up however its process ends. On Linux it is in the abstract namespace of sockets,
which all users share. Elsewhere it is a locked file among the user's temporary files.
"""

import errno
import hashlib
import secrets
import socket
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from filelock import lock_descriptor


class FileMailbox:
    """If another has the name, OSError is raised with EADDRINUSE.

    Each message is the name of an empty file, so it comes whole or not at all.
    """

    def __init__(self, name: str) -> None:
        self._folder = self._folder_of(name)
        self._folder.mkdir(parents=True, exist_ok=True)
        self._lock = (self._folder / "lock").open("ab")
        if not lock_descriptor(self._lock.fileno(), blocking=False):
            self.close()
            raise OSError(errno.EADDRINUSE, "Another process has the name")
        self._seen: set[Path] = set()
        self.take()  # those came before our time

    @staticmethod
    def _folder_of(name: str) -> Path:
        return Path(
            tempfile.gettempdir(), "dvoc-hil", hashlib.sha256(name.encode()).hexdigest()[:32]
        )

    @classmethod
    def send(cls, name: str, words: str) -> None:
        """It never fails or waits. With nobody there, the words are lost."""
        with suppress(OSError):
            (cls._folder_of(name) / f"{words}.{secrets.token_hex(8)}").touch()

    def take(self) -> list[str]:
        new = set(self._folder.glob("*.*")) - self._seen
        for message in new:
            try:
                message.unlink()
            except OSError:  # its sender still has it open
                self._seen.add(message)
        return [message.stem for message in new]

    def close(self) -> None:
        self._lock.close()


if sys.platform == "linux":

    class Mailbox:
        """It behaves as `FileMailbox` does."""

        def __init__(self, name: str) -> None:
            self._line = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
            try:
                self._line.bind(f"\0dvoc-hil {name}")
            except OSError:
                self.close()
                raise

        @staticmethod
        def send(name: str, words: str) -> None:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
                line.sendto(words.encode(), socket.MSG_DONTWAIT, f"\0dvoc-hil {name}")

        def take(self) -> list[str]:
            taken = []
            with suppress(BlockingIOError):
                while True:
                    taken.append(self._line.recv(64, socket.MSG_DONTWAIT).decode())
            return taken

        def close(self) -> None:
            self._line.close()

else:
    Mailbox = FileMailbox
