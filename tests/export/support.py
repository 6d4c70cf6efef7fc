"""What the export tests share."""

import numpy as np
import onnx
import torch
from torch import nn

from edge.bundle import MODEL_FILE, load_bundle
from edge.engines import open_engine
from edge.export import export_model

SETTINGS = {"channels": "C3,Cz,C4", "rate": 125, "window": 0.8, "classes": "rest,left,right"}
FLAGS = [part for name, value in SETTINGS.items() for part in (f"--{name}", value)]


class Net(nn.Module):
    """Takes only (batch, 3, 100), after `before`, and gives logits, through `after`."""

    def __init__(self, before=None, after=None, seed=0):
        super().__init__()
        torch.manual_seed(seed)
        self.before, self.after = before, after
        self.norm, self.conv = nn.BatchNorm1d(3), nn.Conv1d(3, 4, 10, stride=10)
        self.drop, self.head = nn.Dropout(0.5), nn.Linear(40, 3)
        self.norm.running_var.fill_(100)

    def forward(self, x):
        x = self.before(x) if self.before is not None else x
        scores = self.head(self.drop(self.conv(self.norm(x)).relu().flatten(1)))
        return self.after(scores) if self.after is not None else scores


def export(model, folder, **changes):
    return export_model(model, folder / "out.edge", **SETTINGS | changes)


def assert_decides_as(reference, path):
    """The bundle gives the softmax of `reference`, which takes (batch, channels, samples)."""
    bundle = load_bundle(path)
    windows = np.random.default_rng(5).normal(0, 10, (4, bundle.rows, bundle.window_samples))
    windows = (windows * bundle.input_scale).astype(np.float32)
    with torch.no_grad():
        expected = reference.eval()(torch.tensor(windows)).softmax(1).numpy()
    engine = open_engine(bundle, "onnx")
    assert np.ptp(expected, axis=0).max() > 1e-3
    np.testing.assert_allclose([engine.predict(w) for w in windows], expected, atol=2e-5)
    model = onnx.load_from_string(bundle.files[MODEL_FILE])
    onnx.checker.check_model(model, full_check=True)
    assert (model.ir_version, [each.version for each in model.opset_import]) == (8, [13])
