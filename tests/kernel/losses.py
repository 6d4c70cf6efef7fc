"""Compares the two paths' losses in the emulator: python -m tests.kernel.losses"""

import tempfile
from pathlib import Path

from tests.kernel import machine

CHIPS = {
    f"ADS1299, {rate:,}": (1299, f"rate={rate}", rate, 1) for rate in (250, 1000, 4000, 8000, 16000)
} | {
    f"ADS1258, {rate:,}": (1258, f"clock-hz=16000000,data-rate={code}", rate, 16)
    for code, rate in enumerate((1831, 6168, 15123, 23739))
}


def job(chip, spidev, seconds, busy=False):
    model, options, rate, width = CHIPS[chip]
    arguments = {
        "source": f"ads{model}:spi,host=pi4,{options}",
        "board": {"model": model, "spidev": int(spidev)},
        "conversions": round(rate * seconds / width) * width,
        "busy": busy,
    }
    return "streams.stream", arguments


def percent_lost(chip, seconds, result):
    *_, rate, width = CHIPS[chip]
    return 100 * (1 - result["delivered"] / round(rate * seconds / width))


def main(seconds=1.0):
    columns = {
        "module": (False, False),
        "spidev": (True, False),
        "module, busy": (False, True),
        "spidev, busy": (True, True),
    }
    jobs = {
        f"{chip} {column}": job(chip, spidev, seconds, busy)
        for chip in CHIPS
        for column, (spidev, busy) in columns.items()
    }
    release = machine.find_release("6.1")
    with tempfile.TemporaryDirectory() as folder:
        machine.build(release, Path(folder))
        run = machine.boot(release, Path(folder), machine.COUNTED, jobs)

    print(
        f"Samples lost in {seconds:g} s, EMULATED: Linux {release} in QEMU, 2 ns an instruction\n"
    )
    print("| Chip, DRDY a second |", " | ".join(columns), "|")
    print("|---" * (1 + len(columns)) + "|")
    for chip in CHIPS:
        lost = [percent_lost(chip, seconds, run[f"{chip} {column}"]) for column in columns]
        print(f"| {chip} |", " | ".join(f"{percent:.1f}%" for percent in lost), "|")
    faults = sum(run[name].get("wrong_values", 0) + run[name].get("misplaced", 0) for name in jobs)
    print(f"\nWrong or misplaced values among those delivered: {faults}")


if __name__ == "__main__":
    main()
