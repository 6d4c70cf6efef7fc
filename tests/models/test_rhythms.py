from types import SimpleNamespace

import numpy as np
import pytest

from edge.common.progress import no_progress
from edge.common.stream import to_counts
from edge.engines import open_engine
from edge.models import selection, training
from edge.models.evaluation import evaluate
from edge.models.options import TrainingOptions
from edge.models.rhythms import features
from edge.models.rhythms.ridge import Belief, Mirror, fit_ridge
from edge.models.trials import Trial
from edge.models.validation import recency
from edge.recordings import Event
from edge.simulated.person import SimulatedPerson
from tests.models.people import CHANNELS, quickly, session, with_counts, with_events


@pytest.fixture(scope="module")
def default():
    return quickly(session(trials=10), decoder="auto")


def test_working_ahead_changes_no_decision(default):
    hop, length = default.hop_samples, default.window_samples
    signal = np.hstack([*default.check_windows] * 2)
    plain, eager = open_engine(default), open_engine(default)
    chance, hops = np.random.default_rng(0), 1
    for end in range(length + hop, signal.shape[1], hop):
        window = signal[:, end - length : end]
        if chance.random() < 0.7:
            eager.anticipate(signal[:, end - length - 1 : end - 1], 1)
        if chance.random() < 0.5:
            eager.rehearse(window * np.append(np.ones(length - 1, np.float32), np.float32(9)))
        if (luck := chance.random()) < 0.1:  # the loop has fallen behind
            hops += 1
            continue
        if luck < 0.2:
            plain.skip(window, hops), eager.skip(window, hops)
        else:
            np.testing.assert_array_equal(plain.step(window, hops), eager.step(window, hops))
        plain.prepare(), eager.prepare()
        hops = 1


def test_without_recentring_a_stream_gives_what_whole_windows_do():
    bundle = quickly(session(), decoder="auto", recentre=False)
    engine, signal = open_engine(bundle), np.hstack([*bundle.check_windows])
    for end in range(bundle.window_samples, signal.shape[1], bundle.hop_samples):
        window = signal[:, end - bundle.window_samples : end]
        np.testing.assert_allclose(engine.step(window, 1), engine.predict(window), atol=1e-5)
        engine.prepare()


def test_ridge_with_a_mirror_is_least_squares_on_the_examples_and_their_images():
    chance = np.random.default_rng(0)
    inputs, targets = chance.normal(1, 1, (60, 4)).astype(np.float32), np.arange(60) % 3
    start, freedoms = chance.normal(size=(4, 3)), np.array([3.0, 3, 1, 1])
    belief = Belief(start, freedoms, patterns := chance.normal(size=(2, 4)))
    mirror = Mirror(np.array([1, 0, 3, 2]), np.array([0, 2, 1]), 0.25)
    weights, bias = fit_ridge(inputs, targets, np.full(60, 1 / 60), belief, 0.3, mirror)
    both = np.vstack([inputs, inputs[:, mirror.features]])
    wanted = np.eye(3)[np.append(targets, mirror.classes[targets])]
    errors = (both @ weights + bias - wanted) * np.repeat([0.75, 0.25], 60)[:, None] / 60
    pull = 0.3 * np.linalg.solve(np.diag(freedoms) + patterns.T @ patterns, start - weights)
    np.testing.assert_allclose(both.T @ errors, pull, atol=5e-3)
    np.testing.assert_allclose(errors.sum(axis=0), 0, atol=1e-5)


def test_a_long_rest_on_a_moved_cap_gives_no_commands(default):
    counts = to_counts(SimulatedPerson(CHANNELS, 125.0, seed=4).microvolts(180 * 125))
    resting = with_events(with_counts(session(), lambda _: counts * [0.5, 1, 1, 0.5, 1]), [])
    track = evaluate(default, [resting]).tracks[0]
    assert np.mean(np.array(track.intents)[track.times_s > 20] != "rest") < 0.01


def long_blocks():
    plan = [(name, 40) for name in ("rest", "left", "rest", "right") * 4]
    person = SimulatedPerson(CHANNELS, 125.0, seed=5)
    person.follow(plan)
    blocks = with_counts(session(), lambda _: to_counts(person.microvolts(len(plan) * 40 * 125)))
    events = [Event(40 * n, 40, name) for n, (name, _) in enumerate(plan)]
    return plan, with_events(blocks, events)


def test_training_does_not_take_a_long_command_for_the_new_rest():
    material = training._gather([long_blocks()[1]], TrainingOptions(hop_s=0.25))
    study = selection.select(material, no_progress, print)[1].study
    step = features.untrained(study.draft, features.mean_covariance(study))
    fit = np.flatnonzero(study.windows.fit)
    inputs, into_s = features.features_of(study, step, fit), study.windows.times_s[fit] % 160 - 40
    early, late = (inputs[(s < into_s) & (into_s < s + 8)].mean(axis=0) for s in (6, 31))
    assert late @ early > 0.8 * early @ early


def test_commands_learnt_from_long_blocks_last_to_their_ends():
    plan, blocks = long_blocks()
    track = evaluate(quickly(blocks, decoder="auto"), [blocks]).tracks[0]
    late = track.times_s % 40 > 25
    wanted = np.array(plan)[(track.times_s[late] // 40).astype(int), 0]
    assert np.mean(np.array(track.intents)[late] == wanted) > 0.9


def test_the_newest_recording_counts_most():
    trials = [[Trial(0, 1, "left")] * 120] * 3
    material = SimpleNamespace(trials=trials, commands=("left",))
    study = SimpleNamespace(material=material, windows=SimpleNamespace(recordings=np.arange(3)))
    assert recency(study).tolist() == [0.25, 0.5, 1]
