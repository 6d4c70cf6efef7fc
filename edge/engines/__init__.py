"""What runs a bundle's model."""

from edge.engines.choice import ENGINE_NAMES, missing_engines, open_engine, present_engines

__all__ = ["ENGINE_NAMES", "missing_engines", "open_engine", "present_engines"]
