"""`edge calibrate`: cued trials, training on them, and practice with feedback."""
