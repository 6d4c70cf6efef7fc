"""What can go wrong with a converter. Each message names the cause and the remedy."""


class DriverError(Exception):
    """The hardware failed or answered wrongly."""


class SetupError(DriverError):
    """A setting is impossible, or a device or permission is missing."""


def cannot_open(path: str, error: OSError, when_missing: str, group: str) -> SetupError:
    """Explain a failure to open a device node that belongs to `group`."""
    if isinstance(error, FileNotFoundError):
        return SetupError(f"{path} does not exist. {when_missing}")
    if isinstance(error, PermissionError):
        return SetupError(
            f"No permission to open {path}. Run `sudo usermod -aG {group} $USER` and log in again."
        )
    return SetupError(
        f"Could not open {path}: {error.strerror or error}. "
        "Check the path, and stop any other program that uses it."
    )
