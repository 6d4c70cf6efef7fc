"""Whether a 1 GB board can calibrate and train, with only the libraries that its card carries."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from edge.benchmarks.results.report import BenchOptions, Report, Target
from edge.common.progress import Progress
from edge.common.stream import Block
from edge.recordings.bdf_writer import BdfWriter
from edge.simulated.person import DEFAULT_CHANNELS
from edge.sources.sim import simulate_recording

# Of a 1 GB Pi's 900 MB, this leaves 300 for the system, the service and the cues' web server.
CAP_MB = 600
_NO_CAP_MB = 64_000
_LONG_HOURS, _TRIALS_FOR_AN_HOUR = (1, 10), 150  # of each class
NOT_ON_A_CARD = ("scipy", "sklearn", "pyriemann", "joblib", "mne", "matplotlib", "pandas", "torch")
_SIXTEEN = (*DEFAULT_CHANNELS, "FCz", "C5", "C1", "C2", "C6", "CPz", "P3", "P4")
_VISUAL = ("O1", "Oz", "O2", "PO3", "POz", "PO4", "P3", "P4")
_IMAGERY, _LIGHTS = ("left", "right", "feet"), ("12Hz", "15Hz", "20Hz")
# The limit counts what is allocated, touched or not, so it is stricter than a board's memory.
_CAPPED = """
import atexit, json, resource, runpy, sys, time
limit = {cap_mb} * 10**6
resource.setrlimit(resource.RLIMIT_DATA, (limit, limit))
sys.modules.update(dict.fromkeys({absent}))

@atexit.register
def report():
    peak_kb = open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]
    print(json.dumps([int(peak_kb) * 1024 / 1e6, time.process_time()]))

runpy.run_module("edge", run_name="__main__")
"""


def run(options: BenchOptions, progress: Progress) -> Report:
    report = Report(f"Training with memory capped at {CAP_MB} MB, on a card's libraries alone")
    trials = 6 if options.quick else 20
    cases: list[tuple[str, tuple[str, ...], tuple[str, ...], int]] = [
        ("train, one calibration of 8 channels", _IMAGERY, DEFAULT_CHANNELS, 1),
        ("train, one calibration with lights", _LIGHTS, _VISUAL, 1),
    ]
    if not options.quick:
        cases += [
            ("train, one calibration of 16 channels", _IMAGERY, _SIXTEEN, 1),
            ("train, six calibrations of 8 channels", _IMAGERY, DEFAULT_CHANNELS, 6),
        ]
    with tempfile.TemporaryDirectory() as folder:
        commands = {}
        for number, (name, classes, channels, count) in enumerate(cases):
            paths = [Path(folder, f"{number}-{seed}.bdf") for seed in range(count)]
            for seed, path in enumerate(paths):
                _write_calibration(path, classes, trials, channels, seed)
            commands[name] = ["train", *map(str, paths), "-o", f"{folder}/{number}.edge"]
        if not options.quick:
            calibrate = ["calibrate", "--source=ads1299:sim", "--speed=max", f"--trials={trials}"]
            commands["calibrate, 8 channels"] = [*calibrate, "-o", f"{folder}/live"]
        rows: list[dict[str, Any]] = []
        for name, arguments in commands.items():
            progress(name, len(rows), len(commands))
            rows.append({"command": name} | run_capped(arguments, CAP_MB))
    report.tables[f"The simulated person, {3 * trials} trials a calibration"] = rows
    if not options.quick:
        report.tables["Long recordings of 16 channels, with no cap"] = _long_rows(progress)
    failures = [row for row in rows if row["outcome"] != "ok"]
    report.targets.append(Target("commands that failed under the cap", len(failures), at_most=0))
    return report


def _long_rows(progress: Progress) -> list[dict[str, Any]]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{seed}.bdf") for seed in range(max(_LONG_HOURS))]
        for seed, path in enumerate(paths):
            progress("Simulating long recordings", seed, len(paths))
            _write_calibration(path, _IMAGERY, _TRIALS_FOR_AN_HOUR, _SIXTEEN, seed)
        for hours in _LONG_HOURS:
            progress(f"train, {hours} h", 0, 1)
            arguments = ["train", *map(str, paths[:hours]), "-o", f"{folder}/{hours}.edge"]
            rows.append({"hours": hours} | run_capped(arguments, _NO_CAP_MB))
    return rows


def run_capped(arguments: Sequence[str], cap_mb: int) -> dict[str, Any]:
    script = _CAPPED.format(cap_mb=cap_mb, absent=NOT_ON_A_CARD)
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    last = done.stdout.strip().rpartition("\n")[2]
    peak_mb, processor_s = json.loads(last) if last.startswith("[") else (0, 0)
    complaint = done.stderr.strip().rpartition("\n")[2] or f"status {done.returncode}"
    return {
        "outcome": complaint if done.returncode else "ok",
        "peak resident MB": round(peak_mb),
        "processor s": round(processor_s, 1),
    }


def _write_calibration(
    path: Path, classes: Sequence[str], trials: int, channels: tuple[str, ...], seed: int
) -> None:
    recording = simulate_recording(classes, trials, channels, seed=seed)
    with BdfWriter(path, recording.info) as writer:
        for event in recording.events:
            writer.annotate(event.onset_s, event.duration_s, event.label)
        writer.write(Block(recording.segments[0].counts, 0, 0.0))
