"""The result of one check."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

# Only `fail` makes the command fail. `skip` is for what cannot be checked here.
Status = Literal["pass", "warn", "fail", "skip"]


@dataclass(frozen=True)
class Finding:
    name: str
    status: Status
    detail: str
    remedy: str = ""
    values: dict[str, float] = field(default_factory=dict)  # by channel or quantity
    unit: str = ""


def judged(
    name: str,
    passed: bool,
    detail: str,
    remedy: str,
    values: dict[str, float] | None = None,
    unit: str = "",
    otherwise: Status = "fail",
) -> Finding:
    status = "pass" if passed else otherwise
    return Finding(name, status, detail, "" if passed else remedy, values or {}, unit)


def failed(name: str, error: Exception) -> Finding:
    """Our errors give the cause in their first sentence and the remedy after it."""
    cause, _, remedy = str(error).partition(". ")
    return Finding(name, "fail", cause, remedy or "Check its power, cable and settings.")
