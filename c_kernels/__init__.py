"""The C sources, and the extension modules that are built from them. Nothing here is public."""

import sys
from pathlib import Path

__all__: list[str] = []

SOURCES = Path(__file__).parent

if sys.platform == "win32":
    import ctypes

    PF_AVX2_INSTRUCTIONS_AVAILABLE = 40
    if ctypes.windll.kernel32.IsProcessorFeaturePresent(PF_AVX2_INSTRUCTIONS_AVAILABLE):
        __path__.insert(0, str(SOURCES / "avx2"))  # it has a `_native` of its own
