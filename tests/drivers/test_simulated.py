"""The simulated chips must punish what the real ones punish, or passing on them means nothing."""

import pytest

from tests.drivers.rig import ads1258_bus, ads1299, ads1299_bus

READ_ID, SDATAC, RESET, STANDBY = b"\x20\0\0", b"\x11\0", b"\x06\0", b"\x04\0"


def send(bus, *commands, speed_hz=1_000_000):
    for command in commands:
        bus.pause(1)
        answer = bus.transfer(command, speed_hz)
    return answer


def test_ads1299_ignores_register_reads_until_sdatac():
    bus = ads1299_bus()
    assert send(bus, READ_ID)[2] != 0x3E
    assert send(bus, SDATAC, READ_ID)[2] == 0x3E
    assert send(bus, RESET, READ_ID)[2] != 0x3E


def test_ads1299_is_deaf_during_power_up_and_just_after_reset():
    bus = ads1299_bus()
    bus.transfer(SDATAC, 1_000_000)
    send(bus, RESET)
    bus.transfer(SDATAC, 1_000_000)
    assert bus.chip.continuous
    assert len(bus.chip.violations) == 2


@pytest.mark.parametrize(
    ("commands", "speed_hz", "words"),
    [
        ([READ_ID], 8_000_000, "4 clocks"),
        ([STANDBY, READ_ID], 1_000_000, "standby"),
        ([b"\x41\x00\x06\0"], 1_000_000, "reserved"),
        ([b"\x45\x00\x70\0"], 1_000_000, "forbidden"),
        ([b"\x44\x00\x08\0"], 1_000_000, "microampere"),
        ([b"\x41\x03\x96"], 1_000_000, "length"),
    ],
)
def test_ads1299_notes_broken_rules(commands, speed_hz, words):
    bus = ads1299_bus()
    send(bus, SDATAC)
    send(bus, *commands, speed_hz=speed_hz)
    assert words in bus.chip.violations[0]


def test_ads1299_misses_a_last_byte_that_chip_select_cuts_short():
    bus = ads1299_bus()
    send(bus, SDATAC[:1])
    assert bus.chip.continuous
    send(bus, SDATAC, b"\x45\x01\x60\x60")
    assert bus.chip.registers[5:7] == b"\x60\x61"
    assert len(bus.chip.violations) == 2


def test_ads1299_converts_nothing_until_its_reference_has_settled():
    bus = ads1299().bus
    send(bus, b"\x43\x00\x60\0", b"\x43\x00\xe0\0")
    assert not bus.chip.convert(2)[:, 3:].any()
    bus.pause(0.2)
    assert bus.chip.convert(2)[:, 3:].any()


def test_ads1258_clears_new_once_read_and_restarts_its_scan_on_a_write():
    bus = ads1258_bus()
    bus.chip.convert(3)
    assert [send(bus, b"\x30" + bytes(4))[1] for _ in range(2)] == [0x8A, 0x0A]
    send(bus, b"\x61\x00")
    assert bus.chip.convert(1)[0, 0] == 0x88


@pytest.mark.parametrize(
    ("command", "speed_hz", "words"),
    [
        (b"\x49\x00", 8_000_000, "half the clock"),
        (b"\x61\x04", 1_000_000, "microampere"),
        (b"\xa0", 1_000_000, "reserved"),
    ],
)
def test_ads1258_notes_broken_rules(command, speed_hz, words):
    bus = ads1258_bus()
    send(bus, command, speed_hz=speed_hz)
    assert words in bus.chip.violations[0]
