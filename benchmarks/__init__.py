"""Benchmarks. Run them all with `python -m benchmarks`, or name some."""

import os

# Each side gets one thread. Idle ones would spin, which counts as CPU time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
