"""A vehicle's track, drawn in Braille dots."""

from __future__ import annotations

import math
from collections import deque

_COLUMNS, _ROWS = 62, 8
_MIN_METRES_PER_DOT = 0.08
_DOT_BITS = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80))  # by row, then column
_BRAILLE = 0x2800
_ARROWS = "→↗↑↖←↙↓↘"


class Track:
    """Seen from above: the vehicle starts out facing right, and turns left towards the top."""

    def __init__(self) -> None:
        self._points: deque[tuple[float, float]] = deque([(0.0, 0.0)], maxlen=3000)

    def draw(self, x_m: float, y_m: float, heading_rad: float) -> list[str]:
        """Add where the vehicle is now, and return the picture's lines."""
        if (x_m, y_m) != self._points[-1]:
            self._points.append((x_m, y_m))
        xs, ys = zip(*self._points, strict=True)
        metres_per_dot = max(
            _MIN_METRES_PER_DOT,
            (max(xs) - min(xs)) / (2 * _COLUMNS - 4),
            (max(ys) - min(ys)) / (4 * _ROWS - 4),
        )
        middle_x, middle_y = (min(xs) + max(xs)) / 2, (min(ys) + max(ys)) / 2
        cells = [[0] * _COLUMNS for _ in range(_ROWS)]
        for x, y in self._points:
            column, dot_x = divmod(round(_COLUMNS + (x - middle_x) / metres_per_dot), 2)
            row, dot_y = divmod(round(2 * _ROWS - (y - middle_y) / metres_per_dot), 4)
            cells[row][column] |= _DOT_BITS[dot_y][dot_x]
        picture = [[chr(_BRAILLE + bits) if bits else " " for bits in line] for line in cells]
        picture[row][column] = _ARROWS[round(heading_rad / (math.pi / 4)) % 8]
        edge = "─" * _COLUMNS
        return [f"╭{edge}╮", *(f"│{''.join(line)}│" for line in picture), f"╰{edge}╯"]
