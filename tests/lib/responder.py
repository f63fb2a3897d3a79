# SPDX-License-Identifier: MIT
"""nixdp on a port, and checks of what it does with a query: the whole reply, and by which path."""

import contextlib
import enum
import time
from collections import Counter
from dataclasses import replace

from . import frames
from .frames import DomainName, NodeInfo
from .instance import wait_for_address
from .probe import reply_to
from .wait import wait_until_equal

KINDS = ["noop", "qtypes", "name", "ipv6", "ipv4"]
OUTCOMES = {frames.SUCCESS: "answered", frames.REFUSED: "refused",
            frames.UNKNOWN_QTYPE: "unknown_qtype"}
BATCH = 50  # fits every queue and socket buffer on the way
UNLIMITED = ("--rate-limit", 0, "--source-rate-limit", 0)
# A limit, the one to switch off, and the outcome. A fast sender would trip the other's default.
EACH_LIMIT_ALONE = [("--rate-limit", "--source-rate-limit", "limited_interface"),
                    ("--source-rate-limit", "--rate-limit", "limited_source")]


class By(enum.Enum):
    """Which path must count a query's outcome while an XDP program is attached."""

    XDP = "xdp"
    CONTROL = "control"
    EITHER = "either"


def kind_of(request):
    if DomainName in request:
        return "domain"
    qtype = request[NodeInfo].qtype
    return KINDS[qtype] if qtype < len(KINDS) else "other"


def in_any_order(reply):
    """For comparing address lists, whose order within a class is the kernel's affair."""
    size = {frames.IPV6: 20, frames.IPV4: 8}.get(getattr(reply, "qtype", None))
    if not size:
        return reply
    entries = sorted(reply.data[at:at + size] for at in range(0, len(reply.data), size))
    return replace(reply, data=b"".join(entries))


class Responder:
    def __init__(self, probe, mode):
        self.probe = probe
        self.mode = mode
        self.port = probe.target
        self.host = probe.target.host

    def attach(self, *options, **run_options):
        """Multicast replies do not wait, unless the options say so."""
        self.host.attach("--mode", self.mode, "--multicast-delay", 0, *options,
                         interface=self.port.name, **run_options)

    def status(self):
        return self.host.status(self.port.name)

    def wait_until_listed(self, address, listed=True):
        wait_for_address(self.host, address, self.port.name, listed)

    def _totals(self, by):
        """How queries ended, and how many of them the host's stack saw."""
        totals = Counter()
        for key, count in self.host.counters(self.port.name).items():
            path, kind, outcome = key.split(".")
            if outcome != "passed":
                totals[f"{by.value if by is By.EITHER else path}.{kind}.{outcome}"] += count
        if by is not By.EITHER:
            totals["stack"] = self.host.queries_seen_by_stack() + self.host.domain_requests_seen()
        return totals

    @contextlib.contextmanager
    def expecting(self, outcomes, by):
        """Asserts that the block's queries end exactly so, as in {"noop.answered": 1}."""
        by = By.CONTROL if self.mode == "none" else by
        expected = {f"{by.value}.{key}": count for key, count in outcomes.items()}
        if by is By.CONTROL:
            expected["stack"] = sum(outcomes.values())
        before = self._totals(by)
        yield
        wait_until_equal(lambda: dict(self._totals(by) - before), expected)

    def ask(self, request, by=By.XDP, code=frames.SUCCESS, pieces=None):
        """The one reply to a request. `pieces` are its fragments, to be sent in its place."""
        with self.expecting({f"{kind_of(request)}.{OUTCOMES[code]}": 1}, by):
            reply = self.probe.ask(*(pieces or [request]))
        assert self.probe.receive(timeout=0) is None
        return reply

    def answers(self, request, data=b"", by=By.XDP, code=frames.SUCCESS, pieces=None, **fields):
        """Asserts the whole reply, but for the order of addresses. See reply_to()."""
        reply = self.ask(request, by, code, pieces)
        assert in_any_order(reply) == in_any_order(reply_to(request, data, code=code, **fields))

    def ignores(self, request, outcome, by=By.CONTROL):
        """Asserts silence, with the counter that gives the reason."""
        with self.expecting({f"{kind_of(request)}.{outcome}": 1}, by):
            self.probe.send(request)
        assert self.probe.receive(timeout=0) is None

    def count_replies(self, requests):
        """Sends many requests. Returns the number of replies, the seconds, and the outcomes."""
        def outcomes():
            totals = Counter()
            for key, count in (self._totals(By.EITHER) - before).items():
                totals[key.split(".")[-1]] += count
            return totals

        requests = [bytes(request) for request in requests]
        before = self._totals(By.EITHER)
        start = time.monotonic()
        for at in range(0, len(requests), BATCH):
            self.probe.send(*requests[at:at + BATCH])
            wait_until_equal(lambda: outcomes().total(), min(at + BATCH, len(requests)))
        seconds = time.monotonic() - start
        totals = outcomes()
        replies = self.probe.collect(sum(totals[outcome] for outcome in OUTCOMES.values()))
        assert self.probe.receive(timeout=0) is None
        return len(replies), seconds, totals
