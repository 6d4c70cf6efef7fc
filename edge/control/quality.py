"""Signal checks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge.channels import match_channels
from edge.dsp import sections
from edge.dsp.chain import FilterChain, FilterDesign
from edge.dsp.formats import SIGNAL_PER_COUNT, Signal
from edge.recordings.recording import Recording


@dataclass(frozen=True)
class QualitySettings:
    pass


class SignalMonitor:
    def __init__(
        self,
        channels: Sequence[str],
        sample_rate: float,
        microvolts_per_count: float,
        typical_microvolts: Sequence[float] = (),
        settings: QualitySettings | None = None,
    ) -> None:
        self.fault: str | None = None
        self.channel_faults: list[str | None] = [None] * len(channels)

    def restart(self) -> None:
        pass

    def update(self, signal: Signal) -> None:
        pass

    def fault_within(self, samples: int) -> str | None:
        return None


def typical_microvolts(
    recordings: Sequence[Recording], channels: Sequence[str], sample_rate: float
) -> tuple[float, ...]:
    cascade = [sections.high_pass(8, sample_rate)] + [sections.low_pass(30, sample_rate)]
    design = FilterDesign(sample_rate, (sections.quantise([cascade]),))
    r = recordings[0]
    picks = match_channels(channels, r.info.channels, r.name)
    signal = FilterChain(design, r.info.sample_rate).process(r.segments[0].counts[:, picks])
    return tuple((np.std(signal, 0) * r.info.microvolts_per_count / SIGNAL_PER_COUNT).tolist())
