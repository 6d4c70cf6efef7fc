"""From filtered signal to the command that the gate lets out."""
