"""The practice course, and a simulated vehicle on it that obeys whatever the gate lets out."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

from edge.outputs.base import Command

# In metres. The vehicle starts at the last checkpoint, facing along x; y is to its left.
CHECKPOINTS = ((2.5, 0.0), (3.9, 1.8), (1.25, 2.5), (-1.4, 1.8), (0.0, 0.0))
REACH_M = 0.6
_WALLS_X, _WALLS_Y = (-2.4, 4.9), (-0.9, 3.4)
LAYOUT = {"checkpoints": CHECKPOINTS, "reach_m": REACH_M, "x_m": _WALLS_X, "y_m": _WALLS_Y}

_FULL_SPEED_M_S = _FULL_TURN_RAD_S = 1.0
_TRACK_STEP_M, _TRACK_POINTS = 0.08, 300


class Course:
    def __init__(self) -> None:
        self._best_lap_s: float | None = None
        self.restart()

    def restart(self) -> None:
        self._x_m = self._y_m = self._heading_rad = self._lap_s = 0.0
        self._reached = 0
        self._track = deque([(0.0, 0.0)], maxlen=_TRACK_POINTS)

    def advance(self, command: Command, seconds: float) -> None:
        """Obey a command for that long. A lap's clock starts with the first motion."""
        if self._lap_s or command.moving:
            self._lap_s += seconds
        self._heading_rad += command.turn * _FULL_TURN_RAD_S * seconds
        distance_m = command.forward * _FULL_SPEED_M_S * seconds
        self._x_m = _between(self._x_m + distance_m * math.cos(self._heading_rad), _WALLS_X)
        self._y_m = _between(self._y_m + distance_m * math.sin(self._heading_rad), _WALLS_Y)
        here = (round(self._x_m, 2), round(self._y_m, 2))
        if math.dist(here, self._track[-1]) >= _TRACK_STEP_M:
            self._track.append(here)
        if math.dist(here, CHECKPOINTS[self._reached % len(CHECKPOINTS)]) <= REACH_M:
            self._reached += 1
            if self._reached % len(CHECKPOINTS) == 0:
                self._best_lap_s = min(self._best_lap_s or math.inf, self._lap_s)
                self._lap_s = 0.0

    def progress(self) -> dict[str, Any]:
        laps, next_checkpoint = divmod(self._reached, len(CHECKPOINTS))
        return {
            "pose": (self._x_m, self._y_m, self._heading_rad),
            "track": list(self._track),
            "next": next_checkpoint,
            "laps": laps,
            "lap_s": self._lap_s,
            "best_lap_s": self._best_lap_s,
        }


def _between(value: float, limits: tuple[float, float]) -> float:
    return min(max(value, limits[0]), limits[1])
