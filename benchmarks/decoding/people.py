"""Imagery in PhysioNet's people. Nobody is scored with a starter that was trained on them."""

from __future__ import annotations

import dataclasses
import tempfile
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from edge.benchmarks.decoding.accuracy_peers import StreamingPeer
from edge.benchmarks.decoding.tables import OURS, Row, Runner, pooled
from edge.benchmarks.results.report import Report, Target
from edge.common.extras import require
from edge.control.intent import REST
from edge.models.evaluation import evaluate
from edge.models.scores import Track, control_scores
from edge.models.starter import SHIPPED, building, load_starter
from edge.models.starter.building import HANDS, LIMBS, REST_RUN, Runs
from edge.models.training import TrainingOptions, train
from edge.recordings import read_recording

PEER = "tangent space, smoothed (peer)"
NETWORK = "eegnet"
LEFT_RIGHT, FISTS_FEET, FOUR = "left, right", "fists, feet", "four classes"
# Each task's imagined runs, in the groups that are tested in turn.
TASKS = {
    LEFT_RIGHT: ((4,), (8,), (12,)),
    FISTS_FEET: ((6,), (10,), (14,)),
    FOUR: ((4, 6), (8, 10), (12, 14)),
}
_CLASSES = {
    LEFT_RIGHT: (REST, "left", "right"),
    FISTS_FEET: (REST, "fists", "feet"),
    FOUR: (REST, "left", "right", "fists", "feet"),
}
CAPS = {
    "all 16": building.CHANNELS,
    "8 motor": ("FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Pz"),
    "Unicorn": ("C3", "Cz", "C4", "Pz"),
    "Crown": ("C3", "C4", "CP3", "CP4"),
    "OpenBCI's default": ("C3", "C4"),
}
_RATES = (80.0,)
_PRETRAINING = "edge.models.starter.network"
_FOUR_LABELS = dataclasses.replace(
    HANDS, by_file=[(f"*R{n:02}.*", LIMBS.labels) for n in (6, 10, 14)]
)
_LABELS = {LEFT_RIGHT: HANDS, FISTS_FEET: LIMBS, FOUR: _FOUR_LABELS}


@dataclass
class Outcome:
    """One person's tests of one decoder."""

    cued: list[Track] = field(default_factory=list)
    at_rest: list[Track] = field(default_factory=list)
    verdicts: list[bool] = field(default_factory=list)  # whether training called it fit to drive


def add_to(report: Report, folder: Path, runner: Runner) -> None:
    people = building.find_people(folder)
    with tempfile.TemporaryDirectory() as scratch:
        starters = starters_without(people, Path(scratch), runner, not runner.quick)
        for task, groups in runner.few(list(TASKS.items())):
            able = [who for who in starters if set(sum(groups, ())) <= set(people[who])]
            calls = [(people[who], task, starters[who], runner.quick) for who in able]
            add_task(report, task, dict(zip(able, runner.map(task, run_task, calls), strict=True)))
        rested = [who for who in starters if {REST_RUN, 4, 8, 12} <= set(people[who])]
        variants: list[tuple[str, tuple[str, ...], float | None]]
        variants = [(name, cap, None) for name, cap in CAPS.items()]
        variants += [(f"all 16, at {rate:g} Hz", building.CHANNELS, rate) for rate in _RATES]
        results = {}
        for name, cap, rate in runner.few(variants) if rested else ():
            starts = [(people[who], starters[who], cap, rate) for who in rested]
            results[name] = runner.map(f"Starter, {name}", run_starter, starts)
        add_starter(report, results)


def starters_without(
    people: Mapping[str, Runs], folder: Path, runner: Runner, with_network: bool = False
) -> dict[str, str]:
    """For each person, a starter's file that knows nothing of them."""
    shipped = load_starter()
    assert shipped
    strangers = {who: str(SHIPPED) for who in people if who not in shipped.people}
    if len(strangers) == len(people) or (runner.quick and strangers):
        return dict(runner.few(list(strangers.items())))
    each = runner.map("Learning from each person", _moments, [(runs,) for runs in people.values()])
    moments, paths = dict(zip(people, each, strict=True)), {}
    for who in runner.few([who for who in people if who not in strangers]):
        paths[who] = str(path := folder / f"{who}.npz")
        building.fit_starter({other: m for other, m in moments.items() if other != who}).save(path)
    if with_network:
        signals = runner.map("Whitening each person", _whitened, [(r,) for r in people.values()])
        calls = [
            (path, [each for other, each in zip(people, signals, strict=True) if other != who])
            for who, path in paths.items()
        ]
        runner.map(f"Pre-training {NETWORK} without each person", _add_network, calls)
    return dict(sorted((strangers | paths).items()))


def _whitened(runs: Runs) -> Any:
    return require(_PRETRAINING, "torch").whitened(building.study_of(runs))


def _add_network(path: str, signals: Sequence[Any]) -> None:
    starter = load_starter(path)
    assert starter
    network = require(_PRETRAINING, "torch").pretrain(signals)
    dataclasses.replace(starter, network=network).save(Path(path))


def _moments(runs: Runs) -> dict[str, building.Moments]:
    return building.moments_of(building.study_of(runs))


def run_task(runs: Runs, task: str, starter: str, quick: bool = False) -> dict[str, Outcome]:
    groups = [[read_recording(runs[number]) for number in group] for group in TASKS[task]]
    rest = [read_recording(runs[REST_RUN])] if REST_RUN in runs else []
    outcomes: dict[str, Outcome] = defaultdict(Outcome)
    decoders = {OURS: "auto"} | ({NETWORK: NETWORK} if task == LEFT_RIGHT and not quick else {})
    for tests in groups[:1] if quick else groups:
        known = [each for group in groups if group is not tests for each in group]
        labelling = _LABELS[task]
        for name, decoder in decoders.items():
            bundle = train(
                known, TrainingOptions(labelling.within(known), decoder, starter=starter)
            )
            ours = outcomes[name]
            ours.cued += evaluate(bundle, tests, labelling.within(tests)).tracks
            ours.at_rest += evaluate(bundle, rest).tracks if rest else []
            ours.verdicts.append(not bundle.warning)
        peer, theirs = StreamingPeer(known, labelling), outcomes[PEER]
        theirs.cued += [peer.track(each, bundle.classes) for each in tests]
        theirs.at_rest += [peer.track(each, bundle.classes) for each in rest]
    return dict(outcomes)


def run_starter(runs: Runs, starter: str, cap: tuple[str, ...], rate: float | None) -> list[Track]:
    options = TrainingOptions(decoder="starter", channels=cap, sample_rate=rate, starter=starter)
    bundle = train([read_recording(runs[REST_RUN])], options)
    return evaluate(bundle, [read_recording(runs[n]) for n in (4, 8, 12)], HANDS).tracks


def add_task(report: Report, task: str, people: Mapping[str, Mapping[str, Outcome]]) -> None:
    if not people:
        return
    ours, *others = (
        {"decoder": name, **_row([each[name] for each in people.values()], task)}
        for name in next(iter(people.values()))
    )
    report.tables[f"PhysioNet, {task}"] = [ours, *others]
    report.tables[f"PhysioNet, {task}: each person"] = [
        {"person": who, **_row([each[OURS]], task)}
        | {f"peer's {k}": _row([each[PEER]], task)[k] for k in ("accuracy", "hits")}
        for who, each in people.items()
    ]
    if task != LEFT_RIGHT:
        return
    report.targets += [
        Target("Imagery, accuracy", ours["accuracy"], at_least=0.73),
        Target("Imagery, hits", ours["hits"], at_least=0.35),
        Target("Imagery, false commands", ours["false a minute"], "/min", at_most=1),
        Target("Imagery, median delay", round(ours["delay s"] or np.inf, 3), "s", at_most=2.2),
    ]
    if (at_rest := ours["false at rest"]) is not None:
        report.targets.append(Target("Imagery, false commands at rest", at_rest, "/min", at_most=1))


def add_starter(report: Report, by_cap: Mapping[str, Sequence[Sequence[Track]]]) -> None:
    rows = [
        {"cap": name, **pooled([track for own in people for track in own], _CLASSES[LEFT_RIGHT])}
        for name, people in by_cap.items()
    ]
    if rows:
        report.tables["The starter, from the rest run alone"] = rows
        report.targets.append(Target("Starter, accuracy", rows[0]["accuracy"], at_least=0.68))


def _row(outcomes: Sequence[Outcome], task: str) -> Row:
    at_rest = [track for each in outcomes for track in each.at_rest]
    verdicts = [fit for each in outcomes for fit in each.verdicts]
    return pooled([track for each in outcomes for track in each.cued], _CLASSES[task]) | {
        "false at rest": control_scores(at_rest).false_per_minute if at_rest else None,
        "called fit": float(np.mean(verdicts)) if verdicts else None,
    }
