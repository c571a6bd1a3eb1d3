"""Which system a library is built for. This runs none of its code."""

import struct
import sys

from hil.core.errors import InputError

PE, ELF = b"MZ", b"\x7fELF"
PE_HEADER_AT, X86_64 = 0x3C, b"PE\0\0\x64\x86"
SOURCES = (
    "the model's C or C++ sources, which it builds as they are: list them under `sources` in a "
    "controller file"
)


def refuse_foreign_code(code: bytes, name: str) -> None:
    if sys.platform != "win32":
        if code.startswith(PE):
            raise InputError(
                f"{name} is a Windows DLL. The bench runs on Windows too, and loads it there. Here "
                f"it needs {SOURCES}. Or ask the vendor for a Linux library (.so)."
            )
    elif code.startswith(ELF):
        raise InputError(
            f"{name} is a Linux library. The bench runs on Linux too, and loads it there. Here it "
            f"needs {SOURCES}. Or ask the vendor for a DLL for 64-bit Windows."
        )
    elif code.startswith(PE) and len(code) >= PE_HEADER_AT + 4:
        header = code[struct.unpack_from("<I", code, PE_HEADER_AT)[0] :][: len(X86_64)]
        if header.startswith(X86_64[:4]) and header != X86_64:
            raise InputError(
                f"{name} is a DLL for 32 bits or for another processor. Ask the vendor for its "
                f"64-bit (x64) build. Or give the bench {SOURCES}."
            )
