"""The converters and the buses that reach them. Nothing here imports the rest of `edge`."""
