"""What differs between systems when a child process is given its lines, and when it ends."""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

if sys.platform == "win32":
    import msvcrt
    import shutil
    import tempfile
    import time
    from multiprocessing.connection import PipeConnection as Line

    CRASHES = {
        0x40000015: "Aborted",
        0xC0000005: "Access violation",
        0xC000001D: "Illegal instruction",
        0xC0000094: "Division by zero",
        0xC00000FD: "Stack overflow",
    }
    LEAST_CRASH = 0x80000000
    TRIES, AGAIN_S = 50, 0.02

    def apart_with(numbers: list[int]) -> dict[str, Any]:
        for number in numbers:
            os.set_handle_inheritable(number, True)
        return {
            "startupinfo": subprocess.STARTUPINFO(lpAttributeList={"handle_list": numbers}),
            "creationflags": subprocess.CREATE_NEW_PROCESS_GROUP,
        }

    def settle_in(numbers: list[int]) -> None:
        from c_kernels._native import lib

        for number in numbers:
            os.set_handle_inheritable(number, False)
        # A window that reports a crash or a missing DLL would wait for a click.
        msvcrt.SetErrorMode(msvcrt.SEM_FAILCRITICALERRORS | msvcrt.SEM_NOGPFAULTERRORBOX)
        lib.loop_console_interrupts(True)

    @contextmanager
    def own_scratch() -> Iterator[dict[str, str]]:
        """A DLL's file cannot be removed while it is loaded, so the parent must do that later."""
        folder = tempfile.mkdtemp()
        try:
            yield dict.fromkeys(("TMPDIR", "TEMP", "TMP"), folder)
        finally:
            for _ in range(TRIES):  # the child's own children end a moment after it
                shutil.rmtree(folder, ignore_errors=True)
                if not os.path.lexists(folder):
                    break
                time.sleep(AGAIN_S)

    def crash_of(status: int) -> str | None:
        is_unnamed = LEAST_CRASH <= status < 0xF0000000  # above that lie the likes of exit(-1)
        return CRASHES.get(status, f"exception {status:#x}" if is_unnamed else None)

else:
    from multiprocessing.connection import Connection as Line

    def apart_with(numbers: list[int]) -> dict[str, Any]:
        """Return the options for a child that has these lines, and does not get our Ctrl-C."""
        return {"pass_fds": numbers, "start_new_session": True}

    def settle_in(numbers: list[int]) -> None:
        """In the child: keep its lines from its own children."""
        for number in numbers:
            os.set_inheritable(number, False)

    @contextmanager
    def own_scratch() -> Iterator[dict[str, str]]:
        """Give what the child's environment needs, so that it leaves no temporary files."""
        yield {}

    def crash_of(status: int) -> str | None:
        return signal.strsignal(-status) if status < 0 else None


__all__ = ["Line", "apart_with", "crash_of", "own_scratch", "settle_in"]
