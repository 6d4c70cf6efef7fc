"""What every decoding method is made of."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from edge.common.progress import Progress
from edge.engines.classical.steps import Array, Step
from edge.models.options import Band, TrainingOptions

MOTOR_BAND = (8.0, 30.0)


@dataclass(frozen=True)
class Task:
    """What a method is fitted for."""

    classes: tuple[str, ...]
    sample_rate: float
    window_samples: int
    hop_samples: int
    spans: int  # trials and stretches of rest in all, of which a fold sees fewer
    bands: tuple[Band, ...]
    options: TrainingOptions
    progress: Progress
    channels: tuple[str, ...] = ()
    matrix: Array | None = None  # the clean-up, which mixes the channels into a band's rows


@dataclass(frozen=True)
class Examples:
    """Windows, or their features, in order of time. Only a network's classes are unequal."""

    inputs: Array
    targets: Array  # positions in the task's classes
    spans: Array  # the trial or stretch of rest that each came from
    recency: Array | None = None  # 1 in the newest recording, and less in older ones


# Fitted to windows without their labels, so once for all the folds of a validation.
Describe = Callable[[Array, Task], Step]
# Fitted to labelled examples. The step that it returns ends in one score a class.
Learn = Callable[[Examples, Task], Step]


@dataclass(frozen=True)
class Method:
    name: str
    describe: Describe | None  # None learns from the windows themselves
    learn: Learn
    # The filter bank, within the pass band.
    bands: Callable[[Band], tuple[Band, ...]] = lambda band: (band,)
    band: Band = MOTOR_BAND
    window_s: float = 2.0
    is_network: bool = False
    # Whether it starts from other people's weights, which the bundle must then credit.
    has_starter: Callable[[Task], bool] = lambda task: False
    # True for SSVEP, which looks at other channels and needs no examples of rest.
    is_visual: bool = False
    is_sliced: bool = False  # it weighs each part of its window apart
