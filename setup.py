"""Builds the filter kernel. It is optional: without a compiler the NumPy path serves."""

from setuptools import Extension, setup

KERNEL = Extension(
    "edge.dsp._kernel",
    sources=[f"edge/dsp/c/{name}.c" for name in ("module", "stages", "plain", "avx2", "neon")],
    depends=["edge/dsp/c/kernel.h"],
    extra_compile_args=["-O3"],
    optional=True,
)

setup(ext_modules=[KERNEL])
