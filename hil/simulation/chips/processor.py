"""A Cortex-M binary in the unicorn emulator, through the C interface of unicorn.h.

The binary's own segments, and the usual RAM, are memory that the emulator reaches directly. Every
other address is in a *gap*, which the kernel fills with plain memory as it is used.
"""

import ctypes
import io
import mmap
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from importlib.resources import files
from importlib.util import find_spec
from typing import Any

from elftools.elf.elffile import ELFFile

from c_kernels._native import ffi, lib
from hil.core.errors import InputError
from hil.simulation.chips.chip import CORTEX_M
from hil.simulation.chips.symbols import Symbols, reading_elf
from hil.simulation.target.toolchain import INSTALL

USUAL_RAM = (0x20000000, 0x20100000)
# These lie where no chip has anything. The start and the interrupts have a stack each.
RETURN, STACKS, STACK_BYTES = 0x9FFFF000, 0xDFF00000, 0x40000
PAINT = b"\xa5"
RETURN_ZERO = bytes.fromhex("0020 7047")  # movs r0, #0; bx lr
BRANCH_TO_ITSELF = bytes.fromhex("fee7")
MOST_INSTRUCTIONS = 10_000_000  # of one call
IDLE_INSTRUCTIONS = 2000  # of the main loop, in one sample
MOST_MEMORY_BYTES = 2**28
TRANSLATION_BYTES = 2**25
ARMV8_M = (16, 17, 21)  # values of the attribute TAG_CPU_ARCH
WRITE = 1 << 30  # the flag of a control that sets something
LIBRARIES = ("libunicorn.so.2", "libunicorn.2.dylib", "unicorn.dll")
FUNCTIONS = ["emu_start", "emu_stop", "reg_read", "reg_write", "mem_read"]
FUNCTIONS += ["context_save", "context_restore"]


@cache
def unicorn_library() -> ctypes.CDLL:
    if not find_spec("unicorn"):
        raise InputError(f"A Cortex-M binary runs in the emulator unicorn. {INSTALL}")
    paths = (files("unicorn") / "lib" / name for name in LIBRARIES)
    return ctypes.CDLL(next((str(x) for x in paths if x.is_file()), LIBRARIES[0]))


def _pointer(x: Any) -> ctypes.c_void_p:
    return ctypes.c_void_p(int(ffi.cast("uintptr_t", x)))


class Processor:
    """Each function at an address of `skipped` returns 0 at once."""

    def __init__(self, content: bytes, name: str, skipped: Iterable[int] = ()) -> None:
        self._library = unicorn_library()
        from unicorn import arm_const, unicorn_const

        self._uc, self._content, self._name = unicorn_const, content, name
        self.kernel = kernel = ffi.new("loop_arm *")
        self._held: list[Any] = []
        self._contexts: list[ctypes.c_void_p] = []
        self._regions: list[tuple[int, mmap.mmap]] = []
        self._engine = ctypes.c_void_p()
        with reading_elf(name):
            elf: Any = ELFFile(io.BytesIO(content))
            self.entry = elf["e_entry"]
            is_v8 = any(x in ARMV8_M for x in _architectures(elf))
            self._open(arm_const.UC_CPU_ARM_CORTEX_M33 if is_v8 else arm_const.UC_CPU_ARM_CORTEX_M7)
            self._load(elf)
        for address in skipped:
            patch = RETURN_ZERO[-min(self.function_sizes.get(address) or 4, 4) :]
            ffi.memmove(self.memory(address), patch, len(patch))
        for function in FUNCTIONS:
            found = ctypes.cast(self._library[f"uc_{function}"], ctypes.c_void_p).value
            setattr(kernel, function, ffi.cast(ffi.typeof(getattr(kernel, function)), found))
        for register in ("r0", "sp", "lr", "pc"):
            setattr(kernel, register, getattr(arm_const, f"UC_ARM_REG_{register.upper()}"))
        kernel.stack_top, kernel.return_address = STACKS + STACK_BYTES, RETURN
        kernel.call_limit, kernel.idle_limit = MOST_INSTRUCTIONS, IDLE_INSTRUCTIONS
        self._hook(unicorn_const.UC_HOOK_BLOCK, "loop_arm_on_block")

    def _do(self, function: str, *arguments: Any) -> None:
        if error := self._library[f"uc_{function}"](*arguments):
            raise InputError(f"{self._name} cannot be emulated: {self._error_text(error)}.")

    def _error_text(self, error: int) -> str:
        describe = self._library["uc_strerror"]
        describe.restype = ctypes.c_char_p
        return str(describe(error).decode())

    def _control(self, what: int, *values: int) -> None:
        self._do("ctl", self._engine, what | len(values) << 26 | WRITE, *values)

    def _open(self, model: int) -> None:
        """UC_MODE_MCLASS would force a Cortex-M33.

        With a list of exits, which stays empty, a start of the emulation translates nothing anew.
        """
        self._do("open", self._uc.UC_ARCH_ARM, self._uc.UC_MODE_THUMB, ctypes.byref(self._engine))
        self.kernel.engine = ffi.cast("void *", self._engine.value)
        self._control(self._uc.UC_CTL_CPU_MODEL, model)
        self._control(self._uc.UC_CTL_TCG_BUFFER_SIZE, TRANSLATION_BYTES)
        self._control(self._uc.UC_CTL_UC_USE_EXITS, 1)

    def _hook(self, kind: int, function: str) -> ctypes.c_size_t:
        hook, everywhere = ctypes.c_size_t(), map(ctypes.c_uint64, (1, 0))
        callback = _pointer(ffi.addressof(lib, function))
        self._do(
            "hook_add",
            self._engine,
            ctypes.byref(hook),
            kind,
            callback,
            _pointer(self.kernel),
            *everywhere,
        )
        return hook

    def _load(self, elf: Any) -> None:
        """Variables get their first values at once, as the start-up code would give them."""
        pieces = [(RETURN, BRANCH_TO_ITSELF, 2), (STACKS, PAINT * STACK_BYTES, 2 * STACK_BYTES)]
        code, self.code_bytes, self.constructors = [(RETURN, RETURN + 2)], 0, list[int]()
        for segment in elf.iter_segments("PT_LOAD"):
            if segment["p_paddr"] != segment["p_vaddr"]:
                pieces.append((segment["p_paddr"], segment.data(), segment["p_filesz"]))
        for section in elf.iter_sections():
            address, size, flags = section["sh_addr"], section["sh_size"], section["sh_flags"]
            if flags & 2 and size:  # it takes up memory
                data = b"" if section["sh_type"] == "SHT_NOBITS" else section.data()
                pieces.append((address, data, size))
                code += [(address, address + size)] * bool(flags & 4)
                self.code_bytes += len(data)
                if section["sh_type"] in ("SHT_PREINIT_ARRAY", "SHT_INIT_ARRAY"):
                    self.constructors += list(memoryview(data).cast("I"))
        self._note_symbols(elf)
        ranges = _joined([USUAL_RAM, *((at, at + size) for at, _, size in pieces)])
        if sum(end - start for start, end in ranges) > MOST_MEMORY_BYTES or ranges[-1][1] > 2**32:
            raise InputError(
                f"{self._name} takes over {MOST_MEMORY_BYTES >> 20} MB. Is it firmware?"
            )
        for start, end in ranges:
            self._map(start, end, any(start <= low < end for low, _ in code))
        for (_, start), (end, _) in zip([(0, 0), *ranges], [*ranges, (2**32, 0)], strict=True):
            if start < end:
                self._map_gap(start, end)
        self._pages = mmap.mmap(-1, lib.LOOP_ARM_PAGES * lib.LOOP_ARM_PAGE)
        self.kernel.pages = self.keep(ffi.from_buffer("uint8_t[]", self._pages))
        for address, data, _ in pieces:
            if data:
                ffi.memmove(self.memory(address), data, len(data))

    def _note_symbols(self, elf: Any) -> None:
        """The symbol $d marks constants that lie among the instructions."""
        table = elf.get_section_by_name(".symtab")
        symbols = list(table.iter_symbols()) if table else []
        functions = (x for x in symbols if x["st_info"]["type"] == "STT_FUNC")
        self.function_sizes = {x["st_value"] & ~1: x["st_size"] for x in functions}
        self.data_starts = {x["st_value"] for x in symbols if x.name.partition(".")[0] == "$d"}

    def keep(self, pointer: Any) -> Any:
        self._held.append(pointer)
        return pointer

    def _map(self, start: int, end: int, is_code: bool) -> None:
        self._regions.append((start, memory := mmap.mmap(-1, end - start)))
        rights = self._uc.UC_PROT_READ | self._uc.UC_PROT_WRITE | self._uc.UC_PROT_EXEC * is_code
        where = map(ctypes.c_uint64, (start, end - start))
        self._do("mem_map_ptr", self._engine, *where, rights, _pointer(ffi.from_buffer(memory)))

    def _map_gap(self, start: int, end: int) -> None:
        gap = _pointer(self.keep(ffi.new("loop_arm_gap *", (self.kernel, start))))
        read, write = (_pointer(ffi.addressof(lib, f"loop_arm_gap_{x}")) for x in ("read", "write"))
        where = map(ctypes.c_uint64, (start, end - start))
        self._do("mmio_map", self._engine, *where, read, gap, write, gap)

    def is_mapped(self, address: int) -> bool:
        return any(0 <= address - start < len(memory) for start, memory in self._regions)

    def memory(self, address: int) -> Any:
        """Return where this computer has what lies at an address."""
        for start, memory in self._regions:
            if 0 <= address - start < len(memory):
                return ffi.from_buffer("uint8_t[]", memory) + (address - start)
        if not (0 <= address < 2**32 and (at := lib.loop_arm_plain(self.kernel, address))):
            raise InputError(f"{self._name}: the chip has no memory at {address:#x}.")
        return at

    def bytes_at(self, address: int, size: int) -> bytes:
        return bytes(ffi.buffer(self.memory(address), size))

    def saved_registers(self) -> Any:
        self._contexts.append(context := ctypes.c_void_p())
        self._do("context_alloc", self._engine, ctypes.byref(context))
        self._do("context_save", self._engine, context)
        return ffi.cast("void *", context.value)

    @contextmanager
    def trial(self) -> Iterator[None]:
        """Within the block, the kernel records each read. Afterwards, all is as it was before."""
        registers = self.saved_registers()
        memories = [(x, x[:]) for _, x in self._regions] + [(self._pages, self._pages[:])]
        hook = self._hook(self._uc.UC_HOOK_MEM_READ, "loop_arm_on_read")
        self._control(self._uc.UC_CTL_TB_FLUSH)
        self.kernel.read_count = 0
        yield
        self._do("hook_del", self._engine, hook)
        self._control(self._uc.UC_CTL_TB_FLUSH)
        self._do("context_restore", self._engine, _pointer(registers))
        for memory, saved in memories:
            memory[:] = saved

    @cached_property
    def symbols(self) -> Symbols:
        return Symbols(self._content, CORTEX_M)

    def failure(self) -> str | None:
        """Return why the last run did not return, as what follows the name of its function."""
        kernel = self.kernel
        if kernel.end in (lib.ARM_RETURNED, lib.ARM_AT_STOP, lib.ARM_ASLEEP):
            return None
        place = self.symbols.line_of(kernel.last_block)
        if kernel.end == lib.ARM_AT_LIMIT:
            return f"is stuck in the loop at {place}" if kernel.limit >= MOST_INSTRUCTIONS else None
        if kernel.end == lib.ARM_NULL_WRITE:
            return f"wrote through a null pointer, to {kernel.address:#x}, near {place}"
        if kernel.end == lib.ARM_OUT_OF_PAGES:
            return f"used over {len(self._pages) >> 20} MB outside its own memory, near {place}"
        return f"stopped the processor near {place}: {self._error_text(kernel.error)}"

    def link_register(self) -> int:
        value = ffi.new("uint32_t *")
        self.kernel.reg_read(self.kernel.engine, self.kernel.lr, value)
        return int(value[0])

    def stack_bytes(self) -> int:
        return len(self.bytes_at(STACKS, STACK_BYTES).lstrip(PAINT))

    def figures(self, instructions: int) -> dict[str, float]:
        return {
            "arm_worst_instructions": instructions,
            "arm_code_bytes": self.code_bytes,
            "arm_stack_bytes": self.stack_bytes(),
        }

    def effort(self, instructions: int, more: str) -> str:
        return (
            f"A step took up to {self.stack_bytes()} bytes of stack and {instructions} instructions"
            f"{more}. Instructions are not cycles: loads, branches, divisions and flash waits take "
            "longer. Time it on the part."
        )

    def close(self) -> None:
        """The memory stays, for what is still to be read from it."""
        while self._contexts:
            self._library["uc_context_free"](self._contexts.pop())
        if self._engine:
            self._library["uc_close"](self._engine)
            self._engine = ctypes.c_void_p()


def _architectures(elf: Any) -> Iterator[int]:
    for section in elf.iter_sections("SHT_ARM_ATTRIBUTES"):
        for vendor in section.iter_subsections("aeabi"):
            for scope in vendor.iter_subsubsections():
                yield from (x.value for x in scope.iter_attributes("TAG_CPU_ARCH"))


def _joined(ranges: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Return them as whole pages, with those that touch made one."""
    joined: list[tuple[int, int]] = []
    for low, high in sorted(ranges):
        start, end = low // lib.LOOP_ARM_PAGE * lib.LOOP_ARM_PAGE, high + -high % lib.LOOP_ARM_PAGE
        if joined and start <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(end, joined[-1][1]))
        else:
            joined.append((start, end))
    return joined
