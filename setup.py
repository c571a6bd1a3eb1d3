from setuptools import setup

MODULES = ("native", "double", "lanes", "lanes_avx2", "lanes_avx512")

setup(
    cffi_modules=[f"c_kernels/build.py:{name}" for name in MODULES],
    options={"build_ext": {"parallel": len(MODULES)}},
)
