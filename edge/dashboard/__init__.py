"""The pages that a phone or laptop shows. Their server runs in a process of its own."""

from edge.dashboard.driving import serve

__all__ = ["serve"]
