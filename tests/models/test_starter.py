import dataclasses
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from edge.common.errors import InputError
from edge.common.stream import to_counts
from edge.models.evaluation import evaluate
from edge.models.starter import SHIPPED, building, load_starter, movement, scalp
from edge.models.starter.__main__ import main as rebuild
from edge.models.starter.building import HANDS
from edge.models.starter.bundles import for_source
from edge.models.trials import Labelling
from edge.recordings import read_recording
from edge.simulated.person import DEFAULT_CHANNELS, SimulatedPerson
from tests.models import people
from tests.models.people import quickly, scores_on, session, with_counts, with_events
from tests.support import real_data


def resting(channels=people.CHANNELS, rate=125.0, seconds=30):
    counts = to_counts(SimulatedPerson(channels, rate, 5).microvolts(round(seconds * rate)))
    return with_events(with_counts(session(1, channels=channels, rate=rate), lambda _: counts), [])


def test_it_decodes_a_stranger_from_their_rest_alone():
    assert "S002" not in load_starter().people
    rest, *runs = (read_recording(real_data(f"people/S002R{n:02}.edf")) for n in (1, 4, 8))
    bundle = quickly(rest, decoder="starter")
    assert bundle.classes == ("rest", "left", "right") and "edge calibrate" in bundle.warning
    assert "PhysioNet" in bundle.scores["starter"]
    assert evaluate(bundle, runs, HANDS).scores["accuracy"] > 0.7


@pytest.mark.parametrize(
    ("channels", "rate"),
    [
        (("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"), 250.0),
        (("FC5", "FC1", "CP5", "CP1", "FC2", "FC6", "CP2", "CP6"), 128.0),
        (("C3", "Cz", "C4", "CP3"), 64.0),
    ],
)
def test_it_serves_other_caps_and_rates(channels, rate):
    bundle = quickly(resting(channels, rate), decoder="starter")
    assert scores_on(bundle, session(1, channels=channels, rate=rate))["accuracy"] > 0.8


def test_it_centres_itself_on_a_source_that_it_has_never_heard():
    recording = session(1, ("left", "right", "feet"), 3, DEFAULT_CHANNELS)
    assert (
        scores_on(for_source(recording.info, ("left", "right", "feet")), recording)["accuracy"]
        > 0.7
    )
    assert for_source(recording.info, ("left", "sums")) is None


@pytest.mark.parametrize(
    ("recording", "options", "words"),
    [
        (lambda: resting(("C3", "CP3", "Cz")), {}, "next to C4"),
        (lambda: resting(seconds=10), {}, "minute of rest"),
        (resting, {"starter": "none"}, "needs a starter"),
        (resting, {"starter": __file__}, "not a starter's weights"),
        (resting, {"band": (40, 48)}, "8 to 30 Hz"),
    ],
)
def test_what_it_cannot_serve_is_refused(recording, options, words):
    with pytest.raises(InputError, match=words):
        quickly(recording(), decoder="starter", **options)


@pytest.mark.parametrize(
    ("names", "is_kept"),
    [("rest left right", True), ("rest right left", True), ("left rest right", False)],
)
def test_the_default_overrules_or_drops_it_when_the_names_mislead(names, is_kept):
    runs = [read_recording(real_data(f"people/S002R{n:02}.edf")) for n in (4, 8)]
    labelling = Labelling(dict(zip(("T0", "T1", "T2"), names.split(), strict=True)))
    scores = quickly(*runs, decoder="auto", labelling=labelling, hop_s=0.5).scores
    assert ("starter" in scores) == is_kept
    assert scores["accuracy"] > (0.8 if is_kept else scores["chance"])


def test_class_names_and_places():
    names = ["Left_hand", "RIGHT", "both fists", "foot", "left foot", "tongue"]
    assert list(map(movement, names)) == ["left", "right", "fists", "feet", None, None]
    assert scalp.mirrored(["C3..", "Cz", "EEG C4"]).tolist() == [2, 1, 0]
    assert scalp.mirrored(["C3", "C4", "CP3"]) is None
    matrix, error = scalp.interpolation(["C4", "C1", "EXG 1"], ["C3", "Cz", "C4"])
    np.testing.assert_allclose(matrix[[0, 2]], [[0, 0, 1], [0, 0, 0]], atol=1e-9)
    assert error[0, 0] < 1e-9 < error[1, 1] < 0.1 < error[2, 2]


def test_the_weights_are_small_credited_and_hold_no_signal():
    assert SHIPPED.stat().st_size < 2**20
    with np.load(SHIPPED) as stored:
        assert "doi:10.13026/C28G6P" in str(stored["credit"])
        assert max(max(stored[name].shape, default=0) for name in stored.files) <= 64


def test_plain_rest_teaches_moving_and_leaves_alone_which_hand_it_is():
    runs = {n: real_data(f"people/S001R{n:02}.edf") for n in (1, 4)}
    moments = building.moments_of(building.study_of(runs))
    cued = {
        name: dataclasses.replace(
            own, **{k: getattr(own, k)[[0, 0]] for k in ("counts", "sums", "products")}
        )
        for name, own in moments.items()
    }
    rested, plain = (building.fit_starter({"S001": m}).sets["wide"] for m in (moments, cued))
    np.testing.assert_allclose(*(k.weights[0] - k.weights[1] for k in (rested, plain)), atol=1e-6)
    assert not np.allclose(rested.weights[0], plain.weights[0], atol=1e-3)
    assert rested.variations[0].any() and not rested.variations[1].any()


def test_a_file_without_variations_is_as_good_a_starter(tmp_path):
    with np.load(SHIPPED) as stored:
        np.savez(tmp_path / "own.npz", **{n: stored[n] for n in stored if "variations" not in n})
    own = str(tmp_path / "own.npz")
    bundles = [quickly(resting(), decoder="starter", starter=each) for each in (own, None)]
    assert bundles[0].files == bundles[1].files
    assert "starter" in quickly(session(), decoder="auto", starter=own).scores


def test_rebuilding_leaves_out_whom_it_is_told_to(tmp_path):
    for name in ("S001R04.edf", "S003R04.edf"):
        (tmp_path / name).symlink_to(real_data(f"people/{name}"))
    flags = ["--without", "S003", "--no-network", "-o", str(tmp_path / "own.npz")]
    assert CliRunner().invoke(rebuild, [str(tmp_path), *flags]).exit_code == 0
    assert load_starter(str(tmp_path / "own.npz")).people == ("S001",)
    bundle = quickly(resting(), decoder="starter", starter=str(tmp_path / "own.npz"))
    assert bundle.files != quickly(resting(), decoder="starter").files


def test_training_needs_only_the_core_install(tmp_path):
    path = people.saved(session(trials=5), tmp_path / "me.bdf")
    script = f"""
import sys
sys.modules.update(dict.fromkeys(["scipy", "sklearn", "mne", "matplotlib", "pandas", "torch"]))
from edge.models.training import TrainingOptions, train
from edge.recordings import read_recording
for decoder in ("auto", "starter"):
    train([read_recording({str(path)!r})], TrainingOptions(decoder=decoder, hop_s=0.5))
"""
    subprocess.run([sys.executable, "-c", script], check=True)
