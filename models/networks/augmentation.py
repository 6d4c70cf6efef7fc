"""Cheap changes to a batch that leave its classes as they are."""

from __future__ import annotations

import torch
from torch import Tensor

_GAIN_SPREAD = 0.1


def vary(windows: Tensor, labels: Tensor) -> Tensor:
    """Splice each window with another of its class, shift it in time, and change sign and gain."""
    count, _, samples = windows.shape
    same_class = (labels[:, None] == labels).float()
    partners = torch.multinomial(same_class, 1)[:, 0]
    is_own = torch.arange(samples) < torch.randint(samples // 2, 2 * samples, (count, 1, 1))
    spliced = torch.where(is_own, windows, windows[partners])
    shifted = spliced.roll(int(torch.randint(-(samples // 8), samples // 8 + 1, ())), dims=2)
    gains = torch.randn(count, 1, 1).sign() * torch.exp(_GAIN_SPREAD * torch.randn(count, 1, 1))
    return shifted * gains
