"""The same recording gives the same filter output and the same intents on ARM as here."""

import json
import subprocess
import sys
from functools import cache

import numpy as np
import pytest

from edge.firmware_tools import jetson, wheels
from tests.arm.roots import ARM32, ARM64, ArmSystem
from tests.support import real_data, run_edge

pytestmark = [pytest.mark.arm, pytest.mark.timeout(1200)]

REPLAYED = "physionet/S001R12.edf"
FILTER = """
import hashlib, json, platform, sys
from edge.bundle import load_bundle
from edge.dsp.chain import FilterChain
from edge.dsp.kernels import FASTEST
from edge.recordings import read_recording

recording = read_recording(sys.argv[2])
chain = FilterChain(load_bundle(sys.argv[1]).filters, recording.info.sample_rate)
signal = chain.process(recording.segments[0].counts)
digest = hashlib.sha256(signal.tobytes()).hexdigest()
print(json.dumps([platform.machine(), FASTEST.name, digest, int(signal.std())]))
"""


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    @cache
    def installed(architecture):
        arm = ArmSystem(architecture, tmp_path_factory.mktemp(architecture.debian) / "environment")
        arm.install()
        return arm

    return installed


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    @cache
    def train(decoder):
        path = tmp_path_factory.mktemp("bundle") / f"{decoder}.edge"
        runs = [real_data(f"physionet/S001R{number}.edf") for number in ("04", "08")]
        options = ["--labels", "T0=rest,T1=left,T2=right", "--decoder", decoder]
        # Resampling puts that loop to work too, and a loose budget gives intents to compare.
        options += ["--decoder-rate", 128, "--false-per-minute", 20]
        options += ["--epochs", 8] if decoder == "eegnet" else []
        result = run_edge("train", *runs, "-o", path, *options, timeout=900)
        assert result.returncode == 0, result.stderr
        return path

    return train


@pytest.mark.parametrize(
    ("architecture", "decoder"),
    [(ARM64, "riemann"), (ARM64, "eegnet"), (ARM32, "riemann")],
    ids=lambda value: getattr(value, "debian", value),
)
def test_a_replay_matches_this_machines(system, trained, tmp_path, architecture, decoder):
    recording, bundle = real_data(REPLAYED), trained(decoder)
    arm = system(architecture)

    script = ["-c", FILTER, bundle, recording]
    _, _, digest, spread = json.loads(subprocess.check_output([sys.executable, *script]))
    assert spread > 0
    assert json.loads(arm.python(*script).stdout) == [architecture.machine, "neon", digest, spread]

    run = ["run", bundle, "--source", f"replay:{recording}", "--speed", "max", "--arm", "--log"]
    assert run_edge(*run, tmp_path / "here").returncode == 0
    assert "C with NEON" in arm.python("-m", "edge", *run, tmp_path / "there").stderr
    here, there = read_log(tmp_path / "here"), read_log(tmp_path / "there")
    assert len(set(here["intent"])) > 1
    for key in ("t", "intent", "state", "forward", "turn"):
        assert there[key] == here[key]
    np.testing.assert_allclose(there["probabilities"], here["probabilities"], atol=1e-3)


def read_log(path):
    lines = [json.loads(line) for line in path.read_text().splitlines()]
    columns = {key: [line[key] for line in lines] for key in lines[0]}
    columns["probabilities"] = [list(p.values()) for p in columns["probabilities"] if p]
    return columns


def test_the_cores_wheels_resolve_for_a_tx2(tmp_path):
    target = jetson.TARGETS[32]
    assert target.glibc_minor == 27
    pip = [sys.executable, "-m", "pip", "install", "--dry-run", "--quiet", "--target", tmp_path]
    wanted = [*wheels.requirements(target, ["dashboard"]), "uv"]
    report = subprocess.check_output([*pip, "--report", "-", *target.pip_options(), *wanted])
    chosen = {
        e["metadata"]["name"]: e["download_info"]["url"] for e in json.loads(report)["install"]
    }
    assert "aarch64" in chosen["numpy"] and "aarch64" in chosen["onnxruntime"]
