"""Reading recordings in the formats that people have, and writing our own."""

from edge.recordings.formats import read_recording
from edge.recordings.options import ReadOptions
from edge.recordings.recording import Event, Recording, Segment

__all__ = ["Event", "ReadOptions", "Recording", "Segment", "read_recording"]
