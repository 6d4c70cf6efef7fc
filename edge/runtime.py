"""The live loop: source, decider, gate, outputs."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from edge.bundle import Bundle
from edge.control.decider import Decider, Decision
from edge.control.gate import Gate, State
from edge.control.profiles import make_profile
from edge.engines.base import Engine
from edge.observers import Observer, Outcome
from edge.outputs.base import STOP
from edge.outputs.fanout import Outputs
from edge.service import ArmLock
from edge.settings import Settings
from edge.sources.base import Source
from edge.stream import Block

# Says why the vehicle must not move, or None. Asked on every turn of the loop, so it must be quick.
Interlock = Callable[[], str | None]

LATE_SAMPLES = "samples are late"
TOO_SLOW = "decoding is too slow"
_TICK_S = 0.025
# With more than this waiting, older windows are stale and only the newest is decoded.
_BACKLOG_S = 0.1


class Runtime:
    """Runs on one thread. `arm`, `disarm`, `stop` and `quit` may be called from any other.

    A live source should come through a `BufferedSource`, and `outputs` must be open.
    """

    def __init__(
        self,
        bundle: Bundle,
        source: Source,
        engine: Engine,
        outputs: Outputs,
        settings: Settings | None = None,
        *,
        speed: float = 1.0,
        lock: ArmLock | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        settings = settings or Settings()
        safety = settings.safety
        self.bundle = replace(bundle, intent=settings.thresholds(bundle.intent))
        self.source, self.engine, self.outputs = source, engine, outputs
        self.profile = make_profile(settings.vehicle, settings.motion)
        self.decider = Decider(self.bundle, engine, source.info, settings.signal)
        # A fault spoils a whole window, so only the time beyond that counts as a lasting hold.
        max_hold_s = safety.max_hold_s + bundle.window_s
        self.gate = Gate(self.profile, bundle.hop_s, safety.rest_first_s, max_hold_s)
        self.observers: list[Observer] = []
        self.interlocks: list[Interlock] = [lambda: outputs.fault]
        self._lock, self._clock = lock, clock
        self._late_s = safety.late_ms / 1000 / (1.0 if source.live else min(speed, 1.0))
        self._requests: deque[Callable[[], None]] = deque()
        self._quitting = False
        self._signal_s = 0.0
        self._arrival_s = clock()
        self._published = STOP
        self._announced: tuple[State, str] | None = None

    def arm(self) -> None:
        """Ask to arm. If something forbids it, the gate goes to `stopped` and says what."""
        self._requests.append(self._arm)

    def disarm(self) -> None:
        self._requests.append(self.gate.disarm)

    def stop(self, reason: str) -> None:
        """Latch a stop."""
        self._requests.append(lambda: self.gate.stop(reason))

    def quit(self) -> None:
        self._quitting = True

    def run(self, seconds: float = math.inf) -> None:
        """Loop until the source ends, `seconds` of signal have passed or `quit` is called."""
        self._arrival_s = self._clock()
        try:
            while not self._quitting and self._signal_s < seconds:
                self.turn()
        except EOFError:
            pass
        finally:
            self.gate.disarm()
            self.outputs.publish(STOP)

    def turn(self) -> None:
        """Wait briefly for samples, and act on whatever has happened."""
        waited_s = self._clock() - self._arrival_s
        block = self.source.read(_TICK_S)
        if block is not None:
            self._take(block)
        elif waited_s > self._late_s:
            self.gate.hold(LATE_SAMPLES, self._signal_s + waited_s)
        self._obey()
        if self.gate.command != self._published or self.outputs.lapsed:
            self._publish()
        else:
            self.outputs.renew()
        self._announce()
        for observer in self.observers:
            if block is not None:
                observer.on_block(block)
            observer.on_tick()

    def _take(self, block: Block) -> None:
        rate, live = self.source.info.sample_rate, self.source.live
        self._arrival_s = block.arrival_s
        self._signal_s = (block.first_sample + len(block.counts)) / rate
        stale = LATE_SAMPLES if live and self._clock() - block.arrival_s > self._late_s else None
        for decision in self.decider.feed(block, live and len(block.counts) > _BACKLOG_S * rate):
            slow = live and self._clock() - block.arrival_s > self._late_s
            self._command(decision, stale or (TOO_SLOW if slow else None))
        if fault := self.decider.fault or stale:
            self.gate.hold(fault, self._signal_s)

    def _command(self, decision: Decision, timing_fault: str | None) -> None:
        gate = self.gate
        self._obey()
        if fault := decision.fault or timing_fault or (TOO_SLOW if self.outputs.lapsed else None):
            gate.hold(fault, decision.t_s)
        else:
            gate.decide(decision.intent, decision.at_rest)
        self._publish()
        latency_ms = (self._clock() - self._arrival_s) * 1000
        outcome = Outcome(decision, gate.state, gate.reason, gate.command, latency_ms)
        self._announce()
        for observer in self.observers:
            observer.on_outcome(outcome)

    def _obey(self) -> None:
        """Carry out the operator's requests, then let every interlock overrule them."""
        while self._requests:
            self._requests.popleft()()
        if self.gate.engaged:
            for interlock in self.interlocks:
                if reason := interlock():
                    self.gate.stop(reason)
            if self.outputs.lapsed:
                self.gate.hold(TOO_SLOW, self._signal_s)

    def _arm(self) -> None:
        self.gate.arm()
        if self._lock and not self._lock.acquire():
            self.gate.stop("another program holds the lock, as during a deploy")

    def _publish(self) -> None:
        self._published = self.gate.command
        self.outputs.publish(self._published)

    def _announce(self) -> None:
        if self._lock and not self.gate.engaged:
            self._lock.release()
        current = (self.gate.state, self.gate.reason)
        if current == self._announced:
            return
        self._announced = current
        for observer in self.observers:
            observer.on_state(*current)
