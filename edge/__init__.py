"""Turns EEG into vehicle commands."""
