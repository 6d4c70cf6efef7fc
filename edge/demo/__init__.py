"""The demo's decoder, and what its simulated person sets out to do."""

from pathlib import Path

# Trained on the simulated person alone: `make demo-bundle` rebuilds it.
DEMO_BUNDLE = Path(__file__).with_name("demo.edge")

# What the person imagines, and for how many seconds.
SCRIPT = (
    ("rest", 3.0),
    ("left", 4.0),
    ("feet", 4.5),
    ("right", 4.5),
    ("feet", 4.0),
    ("rest", 3.0),
    ("right", 3.5),
    ("feet", 3.5),
)
