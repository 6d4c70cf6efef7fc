"""The decoders by name: `FEATURES`, `FEATURES/CLASSIFIER`, a network, or several joined by `+`."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from edge.common.errors import InputError, unknown
from edge.models import features, neural, ssvep
from edge.models.classifiers import CLASSIFIERS, logistic
from edge.models.networks import NETWORKS
from edge.models.parts import Describe, Learn, Method
from edge.models.rhythms.features import WINDOW_S, split_band
from edge.models.ssvep import fitting

AUTO, RHYTHMS, STARTER = "auto", "rhythms", "starter"
# These keep state from one window to the next, and are not made of features and a classifier.
STANDING_ALONE = (AUTO, RHYTHMS, STARTER)
_MOST_MEMBERS = 8


def _csp(name: str, find_filters: features.FindFilters) -> Callable[[Learn | None], Method]:
    return lambda learn: Method(
        name, features.covariances, features.after_csp(find_filters, learn or CLASSIFIERS["lda"])
    )


def _plain(
    name: str, describe: Describe, usual: Learn, **traits: Any
) -> Callable[[Learn | None], Method]:
    return lambda learn: Method(name, describe, learn or usual, **traits)


def _filter_bank_csp(learn: Learn | None) -> Method:
    selecting = features.after_selection(learn or CLASSIFIERS["lda"])
    learn = features.after_csp(features.one_against_rest_filters, selecting)
    return Method("fbcsp", features.covariances, learn, features.narrow_bands)


# Each makes the method from a classifier, or from None for its usual one.
FEATURES: dict[str, Callable[[Learn | None], Method]] = {
    "riemann": _plain("riemann", features.tangent_space, logistic),
    "riemann-bands": _plain(
        "riemann-bands", features.tangent_space, logistic, bands=features.mu_and_beta
    ),
    "riemann-slices": _plain(
        "riemann-slices", features.sliced_tangent_space, logistic, band=(8.0, 35.0), window_s=3.0
    ),
    "csp": _csp("csp", features.joint_filters),
    "csp-ovr": _csp("csp-ovr", features.one_against_rest_filters),
    "csp-pairwise": _csp("csp-pairwise", features.pairwise_filters),
    "fbcsp": _filter_bank_csp,
    "bandpower": _plain("bandpower", features.band_power, CLASSIFIERS["lda"]),
    "hjorth": _plain("hjorth", features.hjorth, CLASSIFIERS["lda"]),
    "stft": _plain("stft", features.short_time_power, CLASSIFIERS["lda"]),
    "morlet": _plain("morlet", features.wavelet_power, CLASSIFIERS["lda"]),
    "scattering": _plain("scattering", features.scattering, CLASSIFIERS["lda"]),
}
_VISUAL = {
    name: Method(name, None, learn, band=ssvep.VISUAL_BAND, window_s=ssvep.WINDOW_S, is_visual=True)
    for name, learn in ((ssvep.LEARNT, fitting.learn), (ssvep.UNTRAINED, fitting.untrained))
}


def rhythms_method(band_set: str) -> Method:
    """Its bands and window. edge.models.rhythms fits it."""
    bands = functools.partial(split_band, band_set)
    return Method(RHYTHMS, None, logistic, bands, window_s=WINDOW_S, is_sliced=True)


def decoder_names() -> list[str]:
    return [*STANDING_ALONE, *FEATURES, *_VISUAL, *NETWORKS, *CLASSIFIERS]


def parse_decoder(text: str) -> tuple[Method, ...]:
    """The members of an ensemble; one for a plain decoder."""
    names = [name.strip().casefold() for name in text.split("+")]
    if len(names) > _MOST_MEMBERS:
        raise InputError(f"An ensemble may have {_MOST_MEMBERS} members. Name fewer.")
    methods = tuple(map(_method, names))
    if len({method.name if method.is_visual else None for method in methods}) > 1:
        raise InputError("A decoder for lights cannot join an ensemble. Use it on its own.")
    return methods


def _method(name: str) -> Method:
    kind, has_classifier, classifier = name.partition("/")
    if name in CLASSIFIERS:
        kind, has_classifier, classifier = "csp-ovr", "/", name
    if kind in FEATURES:
        if has_classifier and classifier not in CLASSIFIERS:
            raise unknown("classifier", classifier, CLASSIFIERS)
        return FEATURES[kind](CLASSIFIERS.get(classifier))
    if kind not in decoder_names():
        raise unknown("decoder", kind, decoder_names())
    if has_classifier or kind in STANDING_ALONE:
        raise InputError(f"{kind} cannot be combined like that. Use --decoder {kind} on its own.")
    return _VISUAL.get(kind) or neural.network_method(kind)
