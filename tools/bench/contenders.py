# SPDX-License-Identifier: MIT
"""The things that can be timed for one short round."""

import json
import statistics
import time
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, Protocol

from frames import Exchange
from sandbox import COMMAND_TIMEOUT, Failure, urgently
from testbed import INTERFACE, Host, Setup, Testbed, wait_for

NS_PER_SECOND = 1_000_000_000
XDP_DROP, XDP_PASS = 1, 2
WINDOW = 128
# No machine comes near this, so it ends only a loop that has lost its probe.
MAX_REPLIES_PER_SECOND = 500_000_000
SECONDS_TO_START_PROBES = 0.005
REPEATS_PER_SECOND = 25_000_000
PATH_NAMES = {"xdp": "XDP", "control": "control plane"}


@dataclass(frozen=True)
class Round:
    value: float
    notes: tuple[str, ...] = ()


class Contender(Protocol):
    @property
    def setup(self) -> Setup: ...

    @property
    def unit(self) -> str: ...

    def measure(self, bed: Testbed, seconds: float) -> Round: ...


@dataclass(frozen=True)
class Loop:
    """The closed loop, with one exchange for each CPU. One frame in flight makes it a latency."""

    setup: Setup
    exchanges: tuple[Exchange, ...]
    window: int = WINDOW
    expected_path: str | None = "xdp"
    first_cpu: int = 0

    @property
    def unit(self) -> str:
        return "µs" if self.window == 1 else "M/s"

    def measure(self, bed: Testbed, seconds: float) -> Round:
        host = bed.hosts[self.setup]
        before = host.counters() if self.setup.program == "nixdp" else None
        lanes = self.run_lanes(host, seconds)
        for lane, exchange in zip(lanes, self.exchanges):
            check_samples(lane["samples"], exchange)
        notes = ["frames were lost"] if any(lane["lost"] for lane in lanes) else []
        if before is not None:
            paths = answering_paths(host, before, sum(lane["replies"] for lane in lanes))
            notes += [f"by {PATH_NAMES[path]}" for path in paths if path != self.expected_path]
        # The span covers every lane, so a CPU that ran alone for a while can't raise the sum.
        span = max(lane["last_ns"] for lane in lanes) - min(lane["first_ns"] for lane in lanes)
        per_us = 1000 * max(1, sum(lane["timed"] for lane in lanes)) / span
        return Round(1 / per_us if self.window == 1 else per_us, tuple(notes))

    def run_lanes(self, host: Host, seconds: float) -> list[Any]:
        with urgently():
            start = time.monotonic() + SECONDS_TO_START_PROBES
            probes = [host.namespace.start(*self.command(host, cpu, exchange, start, seconds))
                      for cpu, exchange in zip(host.bed.cpus[self.first_cpu:], self.exchanges)]
            outputs = [probe.communicate(timeout=seconds + COMMAND_TIMEOUT) for probe in probes]
        if any(probe.returncode for probe in probes):
            raise Failure("".join(errors for _, errors in outputs).strip() or "the probe failed")
        return [json.loads(output) for output, _ in outputs]

    def command(self, host: Host, cpu: int, exchange: Exchange, start: float,
                seconds: float) -> list[object]:
        warm_up = min(seconds / 2, 0.02)
        return host.bed.probe_command(
            "loop", map=host.bed.lanes_map, interface=INTERFACE, cpu=cpu,
            queue=cpu % self.setup.queues, window=self.window, query=exchange.query.hex(),
            reply_size=exchange.reply_size, reply_type=exchange.reply_type,
            is_ipv4=int(exchange.is_ipv4), start_ns=int(start * NS_PER_SECOND),
            warm_up_ns=int(warm_up * NS_PER_SECOND), duration_ns=int(seconds * NS_PER_SECOND),
            max_replies=int((1 + seconds) * MAX_REPLIES_PER_SECOND))


@dataclass(frozen=True)
class EachAlone:
    """The mean of a loop's CPUs, run one at a time. They need not be equally fast."""

    loop: Loop

    @property
    def setup(self) -> Setup:
        return self.loop.setup

    @property
    def unit(self) -> str:
        return self.loop.unit

    def measure(self, bed: Testbed, seconds: float) -> Round:
        rounds = [replace(self.loop, exchanges=(exchange,), first_cpu=cpu).measure(bed, seconds)
                  for cpu, exchange in enumerate(self.loop.exchanges)]
        return Round(statistics.mean(one.value for one in rounds),
                     tuple(note for one in rounds for note in one.notes))


def check_samples(samples: list[str], exchange: Exchange) -> None:
    if not samples:
        raise Failure(f"no reply of {exchange.reply_size} bytes came to {exchange.query.hex()}")
    for sample in samples:
        if not exchange.accepts(bytes.fromhex(sample)):
            raise Failure(f"wrong reply {sample} to {exchange.query.hex()}")


def answering_paths(host: Host, before: Counter[tuple[str, str]], received: int) -> list[str]:
    """Who sent the replies, by nixdp's counters, which must account for all that arrived."""
    sent: dict[str, int] = {}

    def settled() -> bool:
        counted = host.counters() - before
        sent.update({path: counted[path, "answered"] for path in PATH_NAMES})
        return sum(sent.values()) >= received

    wait_for(settled, f"nixdp to count the {received} replies that the peer received")
    return [path for path in sent if sent[path]]


@dataclass(frozen=True)
class Repeat:
    """The attached program alone, on a frame that it passes or drops."""

    setup: Setup
    frame: bytes
    verdict: int = XDP_PASS
    unit: str = "ns"

    def measure(self, bed: Testbed, seconds: float) -> Round:
        command = bed.probe_command("repeat", interface=INTERFACE, cpu=bed.cpus[0],
                                    frame=self.frame.hex(), verdict=self.verdict,
                                    repeat=int(min(seconds, 1) * REPEATS_PER_SECOND))
        with urgently():
            return Round(json.loads(bed.hosts[self.setup].namespace.run(*command))["ns"])
