from setuptools import setup

setup(cffi_modules=["c_kernels/build.py:native", "c_kernels/build.py:double"])
