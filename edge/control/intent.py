"""Evidence accumulation with hysteresis: from a run of probabilities to one intent."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from edge.errors import InputError
from edge.schema import Within

REST = "rest"


@dataclass(frozen=True)
class IntentSettings:
    """A class is accepted when its evidence reaches `accept`, and kept until below `release`."""

    time_constant_s: Annotated[float, Within(0, 30)] = 1.0
    accept: Annotated[float, Within(0.05, 1)] = 0.7
    release: Annotated[float, Within(0.01, 1)] = 0.55

    def __post_init__(self) -> None:
        if self.release > self.accept:
            raise InputError("The release threshold must not be above the accept threshold.")


class IntentAccumulator:
    """Smooths probabilities into evidence. Plain floats: for a few classes NumPy is slower."""

    # What the driver should be told to do now; empty when control is free-running.
    prompt = ""

    def __init__(self, classes: Sequence[str], settings: IntentSettings, hop_s: float) -> None:
        self._classes, self._settings = tuple(classes), settings
        self._weight = 1 - math.exp(-hop_s / max(settings.time_constant_s, 1e-9))
        self._commands = [index for index, name in enumerate(classes) if name != REST]
        self._neutral = [float(name == REST) for name in classes]
        if REST not in classes:
            self._neutral = [1 / len(classes)] * len(classes)
        self.update(None, 0.0)

    def update(self, probabilities: Sequence[float] | None, t_s: float) -> str:
        """Take the decision at signal time `t_s`. None, for an unfit window, clears the evidence."""
        if probabilities is None:
            self.evidence = self._neutral
            self._accepted: int | None = None
            # True while the decoder itself asks for nothing, not merely while evidence builds.
            self.at_rest = False
            return REST
        self.evidence = [
            old + self._weight * (new - old)
            for old, new in zip(self.evidence, probabilities, strict=True)
        ]
        if self._accepted is not None and self.evidence[self._accepted] < self._settings.release:
            self._accepted = None
        leader = max(self._commands, key=self.evidence.__getitem__)
        if self._accepted is None and self.evidence[leader] >= self._settings.accept:
            self._accepted = leader
        strongest = max(probabilities[index] for index in self._commands)
        self.at_rest = self._accepted is None and strongest < self._settings.accept
        return REST if self._accepted is None else self._classes[self._accepted]
