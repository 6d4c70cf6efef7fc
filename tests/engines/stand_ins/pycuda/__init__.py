"""A stand-in for pycuda. See driver.py."""
