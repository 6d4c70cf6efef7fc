import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score, f1_score

from edge.models.scores import Track, control_scores, score
from edge.models.thresholds import (
    ANY_DECODER,
    RHYTHMS_HABIT,
    Habit,
    choose_thresholds,
    with_intents,
)
from edge.models.trials import Trial

CLASSES = ("rest", "left", "right")
TIMES_S = np.arange(1, 601) / 10


def commanded(*commands):
    """One minute with a left trial from 10 to 14 s, and each command held for half a second."""
    intents = np.full(len(TIMES_S), "rest", object)
    for t_s, name in commands:
        intents[round(t_s * 10) - 1 :][:5] = name
    probabilities = np.ones((len(TIMES_S), 3)) / 3
    return control_scores([Track("", 60, [Trial(10, 14, "left")], TIMES_S, probabilities, intents)])


@pytest.mark.parametrize(
    ("commands", "delays_s", "false"),
    [
        ([], [], 0),
        ([(10, "left")], [0], 0),
        ([(15, "left")], [5], 0),
        ([(9.9, "left")], [], 1),
        ([(15.1, "left")], [], 1),
        ([(11, "right"), (12, "left")], [], 1),
        ([(11, "left"), (11.5, "right"), (13, "left")], [1], 1),
        ([(0.1, "right"), (30, "left")], [], 2),
    ],
)
def test_control_scores_follow_the_contract(commands, delays_s, false):
    control = commanded(*commands)
    assert control.delays_s == pytest.approx(delays_s)
    assert control.false_per_minute == false


def test_accuracy_scores_agree_with_scikit_learn():
    cued, chosen = [1, 1, 1, 1, 2, 2, 2], [1, 1, 1, 2, 2, 2, 1]
    trials = [Trial(8 * n, 8 * n + 4, CLASSES[index]) for n, index in enumerate(cued)]
    probabilities = np.tile([0.1, 0.0, 0.9], (len(TIMES_S), 1))
    for trial, index in zip(trials, chosen, strict=True):
        judged = np.abs(TIMES_S - trial.start_s - 3) < 0.55
        probabilities[judged] = [0.7, 0.2, 0.1] if index == 1 else [0.7, 0.1, 0.2]
    scores = score([Track("", 60, trials, TIMES_S, probabilities)], CLASSES)
    assert (scores["trials"], scores["accuracy"], scores["chance"]) == (7, 5 / 7, 4 / 7)
    assert scores["kappa"] == pytest.approx(cohen_kappa_score(cued, chosen))
    assert scores["f1"] == pytest.approx(f1_score(cued, chosen, average="macro"))
    assert scores["accuracy_interval"] == pytest.approx([0.359, 0.918], abs=0.001)


def test_a_trial_with_no_fit_window_counts_as_wrong():
    unfit = np.full((len(TIMES_S), 3), np.nan)
    scores = score([Track("", 60, [Trial(10, 14, "left")], TIMES_S, unfit)], CLASSES)
    assert (scores["accuracy"], scores["unfit_share"]) == (0, 1)


def noisy_decoder(seed, minutes):
    """Wandering scores, with a push towards each cued class."""
    random = np.random.default_rng(seed)
    times_s = np.arange(1, minutes * 240 + 1) / 4
    logits = np.array(
        [np.convolve(random.normal(size=len(times_s)), [0.3] * 8, "same") for _ in CLASSES]
    ).T
    trials = [Trial(8 * n + 4, 8 * n + 8, CLASSES[1 + n % 2]) for n in range(minutes * 60 // 8)]
    logits[:, 0] += 1
    for trial in trials:
        logits[
            (times_s > trial.start_s + 1) & (times_s < trial.end_s), CLASSES.index(trial.name)
        ] += 2
    return Track("", minutes * 60, trials, times_s, np.exp(logits) / np.exp(logits).sum(1)[:, None])


@pytest.mark.parametrize("budget", [0.5, 2.0])
@pytest.mark.parametrize("habit", [ANY_DECODER, RHYTHMS_HABIT])
def test_thresholds_keep_the_budget_on_new_signal_without_wasting_it(budget, habit):
    unseen, rates = noisy_decoder(99, 60), []
    for seed in range(8):
        settings = choose_thresholds(
            [noisy_decoder(seed, 6)], CLASSES, 0.25, budget, False, 0, habit
        )
        rates.append(
            control_scores([with_intents(unseen, CLASSES, settings, 0.25)]).false_per_minute
        )
    assert 0.4 * budget < np.mean(rates) <= budget


def test_the_usual_odds_move_a_threshold_but_never_past_the_budget():
    track = noisy_decoder(0, 4)
    bold, plain, shy = (
        choose_thresholds([track], CLASSES, 0.25, 1, False, 0, Habit(usual_odds=odds))
        for odds in (0.1, None, 50)
    )
    assert bold.accept < plain.accept < shy.accept
    assert control_scores([with_intents(track, CLASSES, bold, 0.25)]).false_per_minute <= 1


def test_a_budget_of_none_allows_no_false_command_in_validation():
    track = noisy_decoder(0, 6)
    settings = choose_thresholds([track], CLASSES, 0.25, 0, False)
    assert control_scores([with_intents(track, CLASSES, settings, 0.25)]).false_commands == 0
