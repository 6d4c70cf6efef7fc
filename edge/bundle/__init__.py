"""The `.edge` file: everything needed to run one person's decoder."""

from edge.bundle.contents import MODEL_FILE, Bundle
from edge.bundle.storage import FORMAT_VERSION, load_bundle, save_bundle

__all__ = ["FORMAT_VERSION", "MODEL_FILE", "Bundle", "load_bundle", "save_bundle"]
