"""A DLL that the bench has built, described as an ELF file, so that one reader serves both."""

import struct
from typing import Any

import pefile

HEADER, SECTION, SYMBOL = "<4s5B7xHHIQQQIHHHHHH", "<IIQQQQIIQQ", "<IBBHQQ"
PROGRAM_BITS, SYMBOLS, STRINGS, NO_BITS = 1, 2, 3, 8
WRITABLE, IN_MEMORY = 1, 2
GLOBAL, ABSOLUTE = 0x10, 0xFFF1
SHARED_OBJECT, X86_64 = 3, 62
COFF_SYMBOL_BYTES = 18


def exports_of(content: bytes) -> dict[str, int]:
    """Return the address of each name, where the DLL would like to be loaded."""
    dll = pefile.PE(data=content, fast_load=True, max_symbol_exports=2**16)
    dll.parse_data_directories([pefile.DIRECTORY_ENTRY["IMAGE_DIRECTORY_ENTRY_EXPORT"]])
    listed = dll.DIRECTORY_ENTRY_EXPORT.symbols if hasattr(dll, "DIRECTORY_ENTRY_EXPORT") else []
    return {x.name.decode(): dll.OPTIONAL_HEADER.ImageBase + x.address for x in listed if x.name}


def as_elf(content: bytes) -> bytes:
    """Return a file with the DLL's sections, among them those of DWARF, and with its exports."""
    dll = pefile.PE(data=content, fast_load=True)
    body, names = bytearray(struct.calcsize(HEADER)), bytearray(1)
    headers = [bytes(struct.calcsize(SECTION))]

    def named(name: bytes) -> int:
        names.extend(name + b"\0")
        return len(names) - len(name) - 1

    def add(name: int, kind: int, data: bytes, flags: int = 0, at: int = 0, more: int = 0) -> None:
        """A table of symbols has its names in the section after it."""
        link, entry = (len(headers) + 1, struct.calcsize(SYMBOL)) if kind == SYMBOLS else (0, 0)
        where = (at, len(body), len(data) + more)
        headers.append(struct.pack(SECTION, name, kind, flags, *where, link, 0, 1, entry))
        body.extend(data)

    for section in dll.sections:
        name, size = _name_of(section, dll, content), section.Misc_VirtualSize
        data = content[section.PointerToRawData :][: min(size, section.SizeOfRawData)]
        if section.IMAGE_SCN_MEM_DISCARDABLE:
            add(named(name), PROGRAM_BITS, data)
            continue
        flags = IN_MEMORY | WRITABLE * section.IMAGE_SCN_MEM_WRITE
        start = dll.OPTIONAL_HEADER.ImageBase + section.VirtualAddress
        add(named(name), PROGRAM_BITS, data, flags, start)
        add(named(b".bss"), NO_BITS, b"", flags, start + len(data), size - len(data))
    symbols = [
        struct.pack(SYMBOL, named(name.encode()), GLOBAL, 0, ABSOLUTE, address, 0)
        for name, address in exports_of(content).items()
    ]
    add(named(b".symtab"), SYMBOLS, b"".join(symbols))
    add(named(b".strtab"), STRINGS, bytes(names))
    kind = (b"\x7fELF", 2, 1, 1, 0, 0, SHARED_OBJECT, X86_64, 1)
    sizes = (struct.calcsize(HEADER), 0, 0, struct.calcsize(SECTION), len(headers))
    struct.pack_into(HEADER, body, 0, *kind, 0, 0, len(body), 0, *sizes, len(headers) - 1)
    return bytes(body) + b"".join(headers)


def _name_of(section: Any, dll: Any, content: bytes) -> bytes:
    """A long name is a slash, and its place among the strings that follow the table of symbols."""
    name: bytes = section.Name.rstrip(b"\0")
    if not name.startswith(b"/"):
        return name
    table = dll.FILE_HEADER
    start = table.PointerToSymbolTable + COFF_SYMBOL_BYTES * table.NumberOfSymbols + int(name[1:])
    return content[start : content.index(b"\0", start)]
