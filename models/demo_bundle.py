"""Rebuilds the demo's bundle from the simulated person: `make demo-bundle`."""

from __future__ import annotations

import dataclasses

from edge.bundle import save_bundle
from edge.demo import DEMO_BUNDLE
from edge.models.training import TrainingOptions, train
from edge.sources.sim import simulate_recording

_CHANNELS = "FC3 FCz FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CPz CP4 P3 Pz P4"
_WARNING = "This decoder knows only the simulated person. Do not drive a real vehicle with it."


def main() -> None:
    channels = tuple(_CHANNELS.split())
    # The demo runs on another seed, so it shows signal that training never saw.
    recording = simulate_recording(("left", "right", "feet"), 20, channels, seed=100)
    options = TrainingOptions(decoder="eegnet", channels=channels, window_s=2.0, epochs=12)
    bundle = train(
        [recording], options, lambda stage, done, total: print(f"{stage} {done}/{total}")
    )
    save_bundle(dataclasses.replace(bundle, warning=_WARNING), DEMO_BUNDLE)
    print(f"Wrote {DEMO_BUNDLE}.")


if __name__ == "__main__":
    main()
