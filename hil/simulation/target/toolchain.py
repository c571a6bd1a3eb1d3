"""Building the firmware for a Cortex-M4F with hard float."""

import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from hil.core.errors import InputError

GCC = ["-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard", "-flto"]
# Plain cortex_m4 would silently give floats in software.
ZIG = ["cc", "-target", "thumb-freestanding-eabihf", "-mcpu=cortex_m4+vfp4d16sp"]
FLAGS = ["-std=c99", "-O2", "-ffreestanding", "-ffp-contract=off", "-fno-math-errno", "-nostdlib"]
INSTALL = "Install the extra: pip install 'dvoc-hil[arm]'."


def compiler() -> tuple[str, list[str]]:
    """Return the name and the command of arm-none-eabi-gcc, or else of zig."""
    if gcc := shutil.which("arm-none-eabi-gcc"):
        return "arm-none-eabi-gcc", [gcc, *GCC]
    if find_spec("ziglang"):
        return "zig", [sys.executable, "-m", "ziglang", *ZIG]
    raise InputError(f"--controller arm needs arm-none-eabi-gcc or zig. {INSTALL}")


def build_controller(exported: Path) -> Path:
    """Link the controller alone, with dvoc_step as its entry. Return the ELF file."""
    sources = [path for path in sorted(exported.glob("firmware/*.c")) if path.stem != "dvoc_remote"]
    linking = ["-Wl,-T,board/image.ld", "-Wl,-e,dvoc_step", "-o", "controller.elf"]
    command = [*compiler()[1], *FLAGS, *map(str, sources), "board/runtime.c", *linking]
    done = subprocess.run(
        command, cwd=exported, capture_output=True, encoding="utf-8", errors="replace"
    )
    if done.returncode:
        raise InputError(f"The firmware does not build for the Cortex-M4F:\n{done.stderr[:4000]}")
    return exported / "controller.elf"
