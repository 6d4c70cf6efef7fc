"""The command that leaves the gate, and the interface of every output."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

from edge.errors import InputError


class Command(NamedTuple):
    """Motion as fractions, -1 to 1, of the vehicle's full scale. Positive turn is left."""

    forward: float = 0.0
    turn: float = 0.0
    climb: float = 0.0
    intent: str = "rest"  # for outputs that report decisions instead of moving

    @property
    def moving(self) -> bool:
        return bool(self.forward or self.turn or self.climb)


STOP = Command()


class Output(ABC):
    """A link to one vehicle. Its constructor only checks the settings; `open` connects."""

    # How often the newest command is sent again.
    rate_hz = 20.0

    def open(self) -> None:  # noqa: B027 - some links need no set-up
        """Connect without moving the vehicle. May block; is called again after a lost link."""

    @abstractmethod
    def send(self, command: Command) -> None:
        """Send one command. Raises OSError or EdgeError when the link is lost."""

    def operate(self, action: str) -> str:
        """Carry out the operator's word, such as `takeoff`, and say what came of it."""
        raise InputError(f"This output cannot {action}. Only aircraft and autopilots take that.")

    def close(self) -> None:  # noqa: B027 - some links hold nothing
        """Release the link. The stop has already been sent."""
