"""Builds the kernels, for this computer or for the platform in DVOC_HIL_WHEEL."""

import os
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from setuptools import setup
from setuptools.command.build_ext import build_ext

WINDOWS, LINUX = "win_amd64", "manylinux_2_28_x86_64"
TARGETS = {
    LINUX: "x86_64-linux-gnu.2.28",
    "manylinux_2_28_aarch64": "aarch64-linux-gnu.2.28",
    WINDOWS: "x86_64-windows-gnu",
    "macosx_13_0_arm64": "aarch64-macos.13.0",
}
WHEEL = os.environ.get("DVOC_HIL_WHEEL") or (WINDOWS if sys.platform == "win32" else None)
ZIG = [sys.executable, "-m", "ziglang"]
# All that the stable ABI's headers need to know of a system with 64 bits.
PYCONFIG = """
#define HAVE_SSIZE_T 1
#define HAVE_SYS_TYPES_H 1
#define HAVE_WCHAR_H 1
#define SIZEOF_INT 4
#define SIZEOF_LONG __SIZEOF_LONG__
#define SIZEOF_LONG_LONG 8
#define SIZEOF_SIZE_T 8
#define SIZEOF_VOID_P 8
#define SIZEOF_WCHAR_T __SIZEOF_WCHAR_T__
#ifdef _WIN32
#define MS_WINDOWS 1
#define HAVE_DECLSPEC_DLL 1
#define Py_ENABLE_SHARED 1
#endif
#include <stdio.h>
#include <sys/types.h>
"""


def run(*command, cwd=None):
    subprocess.run([str(word) for word in command], cwd=cwd, check=True)


class BuildWithZig(build_ext):
    """It needs nothing of the target's: no compiler, no C library and no Python."""

    def get_ext_filename(self, fullname):
        return str(Path(*fullname.split("."))) + (".pyd" if WHEEL == WINDOWS else ".abi3.so")

    def build_extension(self, ext):
        scratch = Path(self.build_temp, ext.name).absolute()
        output = Path(self.get_ext_fullpath(ext.name))
        headers = shutil.copytree(sysconfig.get_path("include"), scratch / "h", dirs_exist_ok=True)
        (headers / "pyconfig.h").write_text(PYCONFIG)
        zig = [*ZIG, "cc", "-target", TARGETS[WHEEL]]
        # The kernels are tuned with GCC, and only that makes copies of a function for AVX2.
        compiler = ["x86_64-linux-gnu-gcc"] if WHEEL == LINUX else [*zig, "-Wno-pass-failed"]
        flags = ["-fPIC", "-DNDEBUG", "-DPy_LIMITED_API=0x030B0000", *ext.extra_compile_args]
        flags += [f"-I{folder}" for folder in (headers, *ext.include_dirs)]
        objects = [scratch / f"{Path(source).stem}.o" for source in ext.sources]
        for source, built in zip(ext.sources, objects, strict=True):
            run(*compiler, *flags, "-c", source, "-o", built)
        linking = self.linking_for(objects, scratch)
        # From a folder that has zig in it, zig would build its C library once more.
        run(*zig, "-O2", "-shared", *objects, *linking, "-o", output.name, cwd=scratch)
        output.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(scratch / output.name, output)

    def linking_for(self, objects, scratch):
        if WHEEL == LINUX:  # it has the test for AVX2
            asking = ["x86_64-linux-gnu-gcc", "-print-libgcc-file-name"]
            return [subprocess.check_output(asking, text=True).strip(), "-lm", "-s"]
        if WHEEL != WINDOWS:
            return ["-undefined", "dynamic_lookup"] if "macos" in WHEEL else ["-lm", "-s"]
        # With -s, zig would build its C library a second time, apart from that for users' code.
        # The linker needs a list of what comes from python3.dll.
        used = sorted(set(re.findall(rb"__imp_(_?Py\w+)", objects[0].read_bytes())))
        listed, library = scratch / "python3.def", scratch / "python3.lib"
        listed.write_bytes(b"\n".join([b"LIBRARY python3.dll", b"EXPORTS", *used]))
        run(*ZIG, "dlltool", "-m", "i386:x86-64", "-d", listed, "-l", library)
        return [library, "-lws2_32", "-lwinmm"]


modules = ["native", *["native_avx2"] * (WHEEL == WINDOWS), "double", "lanes"]
if (WHEEL or platform.machine()).endswith(("x86_64", "amd64")):
    modules += ["lanes_avx2", "lanes_avx512"]

setup(
    cffi_modules=[f"c_kernels/build.py:{name}" for name in modules],
    cmdclass={"build_ext": BuildWithZig} if WHEEL else {},
    options={
        "build_ext": {"parallel": len(modules)},
        "bdist_wheel": {"py_limited_api": "cp311"} | ({"plat_name": WHEEL} if WHEEL else {}),
    },
)
