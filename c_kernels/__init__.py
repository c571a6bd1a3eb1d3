"""The C sources, and the extension modules that are built from them. Nothing here is public."""

from pathlib import Path

__all__: list[str] = []

SOURCES = Path(__file__).parent
