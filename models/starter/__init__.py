"""What other people's imagery looks like, carried over to any cap.

`weights.npz` holds averages and fitted weights, and no recorded sample. `python -m
edge.models.starter` rebuilds it.
"""

from __future__ import annotations

import functools
import re
import zipfile
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from edge.common.errors import InputError
from edge.common.files import atomic_write, existing_file
from edge.engines.classical.spatial import inverse_root, map_eigenvalues
from edge.engines.classical.steps import Array
from edge.models.options import Band
from edge.models.starter import scalp

SHIPPED = Path(__file__).with_name("weights.npz")
NO_STARTER = "none"
CREDIT = (
    "Derived from the EEG Motor Movement/Imagery Dataset by Schalk, McFarland, Hinterberger, "
    "Birbaumer and Wolpaw, on PhysioNet (doi:10.13026/C28G6P), under the Open Data Commons "
    "Attribution License 1.0."
)
MOVEMENTS = {
    "left": re.compile(r"l|lh|left ?(hand|fist|arm)?"),
    "right": re.compile(r"r|rh|right ?(hand|fist|arm)?"),
    "fists": re.compile(r"(both ?)?(fists|hands)"),
    "feet": re.compile(r"(both ?)?(feet|foot|legs)"),
}
PAIRS = (("left", "right"), ("fists", "feet"))
BAND_SETS = ("wide", "narrow")
_NETWORK = "eegnet"
_MOST_BYTES = 2**24


def movement(name: str) -> str | None:
    """The movement that a class's name stands for, such as `left` for `Left_hand`."""
    words = re.sub(r"[\s_-]+", " ", name.casefold())
    return next((each for each, pattern in MOVEMENTS.items() if pattern.fullmatch(words)), None)


@dataclass(frozen=True)
class Knowledge:
    """For one set of bands. Features are held as symmetric matrices, to be turned like any."""

    bands: Array  # (bands, 2), in Hz
    covariance: Array  # (bands, channels, channels): a typical person's
    # Each is (movements, slices, bands, channels, channels).
    weights: Array  # they give a movement's log odds against rest
    midpoints: Array  # the features at which those odds are even
    # (pairs, count, bands, channels, channels): how people's weights for each of PAIRS differ.
    variations: Array


@dataclass(frozen=True)
class Prior:
    """The starter on one cap, as `Rhythms` lays out its features."""

    reference: Array  # (bands, rows, rows)
    weights: Array  # (movements, slices, features)
    bias: Array  # (movements,)
    variations: Array  # (pairs, count, a slice's features)


@dataclass(frozen=True)
class Starter:
    channels: tuple[str, ...]
    people: tuple[str, ...]  # whom it was trained on, and so must not be scored on
    sets: dict[str, Knowledge]
    network: dict[str, Array] = field(default_factory=dict)  # `eegnet`, if it was pre-trained

    def on(
        self, band_set: str, bands: Sequence[Band], channels: Sequence[str], matrix: Array | None
    ) -> Prior:
        """For these channels, mixed by `matrix` if any. An unknown band gets no weights."""
        known = self.sets[band_set]
        centres = np.mean(bands, axis=1)[:, None]
        nearest = np.abs(centres - known.bands.mean(axis=1)).argmin(axis=1)
        seen = (known.bands[nearest, 0] <= centres[:, 0]) & (
            centres[:, 0] <= known.bands[nearest, 1]
        )
        reference, turn = self._carried(known.covariance[nearest], channels, matrix)
        weights, midpoints, variations = (
            turn @ each[:, :, nearest] @ turn.swapaxes(1, 2) * seen[:, None, None]
            for each in (known.weights, known.midpoints, known.variations)
        )
        bias = -(weights * midpoints).sum(axis=(1, 2, 3, 4))
        return Prior(reference, _as_features(weights), bias, _as_features(variations))

    def network_on(
        self, channels: Sequence[str], matrix: Array | None, classes: Sequence[str]
    ) -> dict[str, Array]:
        network = self.network
        (turn,) = self._carried(network["covariance"][None], channels, matrix)[1]
        spatial = network["spatial"] @ turn.T
        # A batch norm follows, so only their direction matters.
        spatial /= np.linalg.norm(spatial, axis=1, keepdims=True) + 1e-9
        rows = [[None, *MOVEMENTS].index(movement(name)) for name in classes]
        return (
            network | {"spatial": spatial} | {n: network[n][rows] for n in ("classifier", "bias")}
        )

    def _carried(
        self, covariance: Array, channels: Sequence[str], matrix: Array | None
    ) -> tuple[Array, Array]:
        """A typical person's covariance on another cap, and the projection that leads there.

        Once both are whitened, the signal on the new cap is that projection of the signal on the
        old, so weights are projected likewise.
        """
        covariance = covariance.astype(np.float64)
        mix, error = scalp.interpolation(channels, self.channels)
        if matrix is not None:
            mix, error = matrix @ mix, matrix @ error @ matrix.T
        power = np.einsum("bii->b", covariance)[:, None, None] / len(self.channels)
        carried = mix @ covariance @ mix.T + power * (error + 1e-6 * np.eye(len(mix)))
        return carried, inverse_root(carried) @ mix @ map_eigenvalues(covariance, np.sqrt)

    def save(self, path: Path) -> None:
        groups = {name: vars(known) for name, known in self.sets.items()} | {_NETWORK: self.network}
        arrays = {
            f"{name}_{part}": np.asarray(value, np.float32)
            for name, group in groups.items()
            for part, value in group.items()
        }
        texts = {"credit": CREDIT, "channels": self.channels, "people": self.people}
        with atomic_write(path) as file:
            np.savez_compressed(file, **texts, **arrays)  # type: ignore[arg-type]


def _as_features(matrices: Array) -> Array:
    """Weights (..., bands, rows, rows) for the upper triangles alone."""
    rows, columns = np.triu_indices(matrices.shape[-1])
    upper = matrices[..., rows, columns] * np.where(rows == columns, 1, 2)
    return upper.reshape(*upper.shape[:-2], -1)


def load_starter(path: str | None = None) -> Starter | None:
    """The shipped starter, or the one in this file, or for `none` None."""
    if path == NO_STARTER:
        return None
    return _shipped() if path is None else _read(existing_file(path, "starter"))


@functools.cache
def _shipped() -> Starter:
    return _read(SHIPPED)


def _read(path: Path) -> Starter:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _MOST_BYTES:
                raise ValueError("it is far too large")
        with np.load(path, allow_pickle=False) as stored:
            groups: dict[str, dict[str, Array]] = defaultdict(dict)
            for key in stored.files:
                name, _, part = key.partition("_")
                groups[name][part] = stored[key]
        for name in BAND_SETS:  # a file need not say how people differ
            none = np.zeros((len(PAIRS), 1, *groups[name]["covariance"].shape))
            groups[name].setdefault("variations", none)
        sets = {name: Knowledge(**groups[name]) for name in BAND_SETS}
        channels, people = (tuple(groups[name][""].tolist()) for name in ("channels", "people"))
        starter = Starter(channels, people, sets, groups[_NETWORK])
        for name in BAND_SETS:
            prior = starter.on(name, sets[name].bands.tolist(), starter.channels, None)
            whole = prior.bias.shape == (len(MOVEMENTS),) and len(prior.variations) == len(PAIRS)
            if not (whole and np.isfinite(prior.bias.sum() + prior.variations.sum())):
                raise ValueError("its weights are damaged")
    except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is not a starter's weights ({error}). "
            "Make them with `python -m edge.models.starter`."
        ) from error
    return starter
