"""Runs the jobs that the host left in jobs.json, and leaves what each one saw in results.json."""

import importlib
import json
import traceback

from tests.kernel.guest import board

board.load("edge_adc")
results = {}
for name, (function, arguments) in json.loads((board.WORK / "jobs.json").read_text()).items():
    print("job:", name, flush=True)
    try:
        module, _, attribute = function.partition(".")
        scenarios = importlib.import_module(f"{__package__}.{module}")
        results[name] = getattr(scenarios, attribute)(**arguments)
    except Exception:
        results[name] = {"crashed": traceback.format_exc()}
board.unload("edge_adc")
(board.WORK / "results.json").write_text(json.dumps(results))
