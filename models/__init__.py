"""Decoders, their training and their evaluation."""
