"""Models that we did not write."""

import sys
from unittest.mock import MagicMock

import pytest
import torch

from tests.export.support import assert_decides_as, export

SIZES = {"n_chans": 8, "n_outputs": 4, "n_times": 1000}
SETTINGS = {
    "channels": "FC3,FC4,C3,Cz,C4,CP3,CP4,Pz",
    "rate": 250,
    "window": 4,
    "classes": "left,right,feet,tongue",
    "band": (4, 38),
}


@pytest.fixture(scope="module")
def models():
    # torchaudio's wheel links CUDA and will not load beside a CPU build. These models never use it.
    with pytest.MonkeyPatch.context() as patch:
        for name in ("torchaudio", "torchaudio.functional", "torchaudio.transforms"):
            patch.setitem(sys.modules, name, MagicMock())
        return pytest.importorskip("braindecode.models")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["EEGNet", "ShallowFBCSPNet", "ATCNet"])
def test_it_exports_for_the_tx2_and_decides_as_pytorch_does(models, tmp_path, name):
    torch.manual_seed(0)
    model = getattr(models, name)(**SIZES)
    # A little training, so that the batch norms and constrained weights are not at their defaults.
    optimiser = torch.optim.SGD(model.parameters(), 0.01)
    for _ in range(3):
        optimiser.zero_grad()
        scores = model(torch.randn(4, 8, 1000) * 10)
        torch.nn.functional.cross_entropy(scores, torch.arange(4)).backward()
        optimiser.step()
    checkpoint = {"model_state_dict": model.state_dict(), "optimizer": optimiser.state_dict()}
    torch.save(checkpoint, tmp_path / "best.pt")

    options = {"weights": tmp_path / "best.pt", "arguments": SIZES, "target": "tx2"}
    report = export(f"braindecode.models:{name}", tmp_path, **SETTINGS, **options)
    assert (report.layout, report.outputs) == ("bct", "logits")
    assert_decides_as(model, tmp_path / "out.edge")
