"""Builds the filter kernel. It is optional: without a compiler the NumPy path serves."""

from setuptools import Extension, setup

KERNEL = Extension(
    "edge.dsp._kernel",
    sources=["edge/dsp/c/module.c", "edge/dsp/c/plain.c", "edge/dsp/c/avx2.c", "edge/dsp/c/neon.c"],
    depends=["edge/dsp/c/kernel.h"],
    extra_compile_args=["-O3"],
    optional=True,
)

setup(ext_modules=[KERNEL])
