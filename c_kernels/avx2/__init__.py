"""On Windows, a second `_native` is built here, for processors with AVX2."""
