"""What can go wrong with a converter. Each message names the cause and the remedy."""

import grp


class DriverError(Exception):
    """The hardware failed or answered wrongly."""


class SetupError(DriverError):
    """A setting is impossible, or a device or permission is missing."""


def cannot_open(path: str, error: OSError, when_missing: str, group: str) -> SetupError:
    """Explain a failure to open a device node that belongs to `group`."""
    if isinstance(error, FileNotFoundError):
        return SetupError(f"{path} does not exist. {when_missing}")
    if isinstance(error, PermissionError):
        return SetupError(f"No permission to open {path}. {_how_to_join(group)}")
    return SetupError(
        f"Could not open {path}: {error.strerror or error}. "
        "Check the path, and stop any other program that uses it."
    )


def _how_to_join(group: str) -> str:
    join = f"`sudo usermod -aG {group} $USER`"
    try:
        grp.getgrnam(group)
    except KeyError:  # as on a stock Jetson
        return (
            f"Run `sudo groupadd --system {group}` and {join}, "
            "install the udev rule as docs/kernel-module.md shows, and reboot."
        )
    return f"Run {join} and log in again."
