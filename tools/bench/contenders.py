# SPDX-License-Identifier: MIT
"""The things that can be timed for one short round."""

import json
import statistics
import time
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol

from frames import Exchange
from sandbox import COMMAND_TIMEOUT, Failure, Namespace, urgently
from testbed import INTERFACE, Counts, Host, Setup, Testbed, wait_for

NS_PER_SECOND = 1_000_000_000
XDP_DROP, XDP_PASS, TC_NEXT = 1, 2, 2**32 - 1
WINDOW = 128
# No machine comes near this, so it ends only a loop that has lost its probe.
MAX_REPLIES_PER_SECOND = 500_000_000
SECONDS_TO_START_PROBES, SECONDS_TO_LOAD_PROGRAMS = 0.005, 0.03
REPEATS_PER_SECOND = 25_000_000
FLOOD_OUTCOMES = {"answered", "limited_interface", "limited_source"}
PATH_NAMES = {"xdp": "XDP", "control": "control plane"}


@dataclass(frozen=True)
class Round:
    value: float
    notes: tuple[str, ...] = ()


class Contender(Protocol):
    @property
    def setup(self) -> Setup | None: ...

    @property
    def unit(self) -> str: ...

    def measure(self, bed: Testbed, seconds: float) -> Round: ...


@dataclass(frozen=True)
class Loop:
    """The closed loop, on a CPU for each queue. One frame in flight makes it a latency."""

    setup: Setup
    exchange: Exchange
    window: int = WINDOW
    expected_path: str | None = "xdp"
    only_queue: int | None = None

    @property
    def unit(self) -> str:
        return "µs" if self.window == 1 else "M/s"

    def measure(self, bed: Testbed, seconds: float) -> Round:
        host = bed.hosts[self.setup]
        before = host.counters() if self.setup.program == "nixdp" else None
        lanes = self.run_lanes(host, seconds)
        for lane in lanes:
            check_samples(lane["samples"], self.exchange)
        notes = ["frames were lost"] if any(lane["lost"] for lane in lanes) else []
        if before is not None:
            counted = counted_since(host, before, sum(lane["replies"] for lane in lanes))
            notes += [f"by {name}" for path, name in PATH_NAMES.items()
                      if counted[path, "answered"] and path != self.expected_path]
            if any(outcome.startswith("limited") for _, outcome in counted):
                notes.append("a limit was reached")
        # The span covers every lane, so a CPU that ran alone for a while can't raise the sum.
        span = max(lane["last_ns"] for lane in lanes) - min(lane["first_ns"] for lane in lanes)
        per_us = 1000 * max(1, sum(lane["timed"] for lane in lanes)) / span
        return Round(1 / per_us if self.window == 1 else per_us, tuple(notes))

    def run_lanes(self, host: Host, seconds: float) -> list[Any]:
        cpus = host.bed.cpus[:self.setup.queues]
        if self.only_queue is not None:
            cpus = [cpus[self.only_queue]]
        return run_together(host.namespace, [self.command(host, cpu, seconds) for cpu in cpus],
                            SECONDS_TO_START_PROBES, seconds)

    def command(self, host: Host, cpu: int, seconds: float) -> list[object]:
        exchange, warm_up = self.exchange, min(seconds / 2, 0.02)
        return host.bed.probe_command(
            "loop", map=host.bed.lanes_map, interface=INTERFACE, cpu=cpu,
            queue=cpu % self.setup.queues, window=self.window, **exchange.load,
            reply_size=exchange.reply_size, reply_type=exchange.reply_type,
            is_ipv4=int(exchange.is_ipv4),
            warm_up_ns=int(warm_up * NS_PER_SECOND), duration_ns=int(seconds * NS_PER_SECOND),
            max_replies=int((1 + seconds) * MAX_REPLIES_PER_SECOND))


@dataclass(frozen=True)
class Gain:
    """A loop's CPUs together, against their mean alone. They need not be equally fast."""

    loop: Loop
    unit: str = "×"

    @property
    def setup(self) -> Setup:
        return self.loop.setup

    def measure(self, bed: Testbed, seconds: float) -> Round:
        together, *alone = rounds = [replace(self.loop, only_queue=queue).measure(bed, seconds)
                                     for queue in (None, *range(self.setup.queues))]
        return Round(together.value / statistics.mean(one.value for one in alone),
                     tuple(note for one in rounds for note in one.notes))


def run_together(namespace: Namespace, commands: list[list[object]], delay: float,
                 seconds: float) -> list[Any]:
    """Runs probes that all start to measure after `delay`, and returns what they print."""
    with urgently():
        start = int((time.monotonic() + delay) * NS_PER_SECOND)
        probes = [namespace.start(*command, f"start_ns={start}") for command in commands]
        outputs = [probe.communicate(timeout=seconds + COMMAND_TIMEOUT) for probe in probes]
    if any(probe.returncode for probe in probes):
        raise Failure("".join(errors for _, errors in outputs).strip() or "the probe failed")
    return [json.loads(output) for output, _ in outputs]


def check_samples(samples: list[str], exchange: Exchange) -> None:
    if not samples:
        raise Failure(f"no reply of {exchange.reply_size} bytes came to {exchange.query.hex()}")
    for sample in samples:
        if not exchange.accepts(bytes.fromhex(sample)):
            raise Failure(f"wrong reply {sample} to {exchange.query.hex()}")


def counted_since(host: Host, before: Counts, received: int) -> Counts:
    """The growth of nixdp's counters, which must account for all replies that arrived."""
    counted: Counts = Counter()

    def settled() -> bool:
        nonlocal counted
        counted = host.counters() - before
        return sum(counted[path, "answered"] for path in PATH_NAMES) >= received

    wait_for(settled, f"nixdp to count the {received} replies that the peer received")
    return counted


@dataclass(frozen=True)
class Alone:
    """A program by itself: that of a responder, or else the one of that name in loop.bpf.c."""

    program: Setup | str
    unit: ClassVar[str] = "ns"

    @property
    def setup(self) -> Setup | None:
        return self.program if isinstance(self.program, Setup) else None

    def command(self, bed: Testbed, name: str, seconds: float, **more: object) -> list[object]:
        program = bed.hosts[self.setup].program_id() if self.setup else self.program
        return bed.probe_command(name, program=program,
                                 repeat=int(min(seconds, 1) * REPEATS_PER_SECOND), **more)


@dataclass(frozen=True)
class Repeat(Alone):
    """On one frame, which it passes or drops. A `proof` that it answers shows it to be at work."""

    frame: bytes
    verdict: int = XDP_PASS
    proof: Exchange | None = None

    def measure(self, bed: Testbed, seconds: float) -> Round:
        # The tc program is shared, and serves only what comes from one of its links.
        at_tc = self.setup and self.setup.mode == "tc"
        command = self.command(bed, "repeat", seconds, cpu=bed.cpus[0], frame=self.frame.hex(),
                               verdict=self.verdict, tc_interface=INTERFACE if at_tc else "",
                               query=self.proof.query.hex() if self.proof else "")
        namespace = bed.hosts[self.setup].namespace if self.setup else bed.peer
        with urgently():
            found = json.loads(namespace.run(*command))
        if self.proof:
            check_samples([found["reply"]], self.proof)
        return Round(found["ns"])


@dataclass(frozen=True)
class Flood(Alone):
    """On queries from many sources, of which a responder answers what its limits let through."""

    exchange: Exchange
    cpus: int

    def measure(self, bed: Testbed, seconds: float) -> Round:
        commands = [self.command(bed, "flood", seconds, cpu=cpu, **self.exchange.load)
                    for cpu in bed.cpus[:self.cpus]]
        before = self.counters(bed)
        times = run_together(bed.peer, commands, SECONDS_TO_LOAD_PROGRAMS, seconds)
        outcomes = {outcome for _, outcome in self.counters(bed) - before}
        if self.setup and not {"answered"} < outcomes <= FLOOD_OUTCOMES:
            raise Failure(f"the flood ended as {', '.join(sorted(outcomes)) or 'nothing'}")
        return Round(statistics.mean(one["ns"] for one in times))

    def counters(self, bed: Testbed) -> Counts:
        return bed.hosts[self.setup].counters() if self.setup else Counter()
