"""The firmware on a Cortex-M4F: its sources for export, the build, and the emulator."""
