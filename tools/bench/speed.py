# SPDX-License-Identifier: MIT
"""The rows that compare two contenders in alternating rounds."""

import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from socket import IPPROTO_TCP, IPPROTO_UDP

import frames
from bulk import Bulk
from contenders import (TC_NEXT, XDP_DROP, XDP_PASS, Alone, Contender, Flood, Gain, Loop, Repeat,
                        Round)
from frames import Ends, Exchange
from results import Result, Target
from testbed import HIGH_LIMITS, LARGE, Setup, Testbed, proxied_name

SECOND = "2001:db8::2"
MORE_ADDRESSES = [f"2001:db8:2::{n:x}" for n in range(1, 60)]

BOUNCE = Setup(program="bounce")
RESIZE = Setup(program="resize")
RESIZE_TC = Setup(program="resize_tc", mode="tc")
KERNEL = Setup(program="pass")
SMALL = Setup()
TC = Setup(mode="tc")
TC_AND_TUN = Setup(mode="tc", tunnel=True)
DEFAULT_LIMITS = Setup(options=())
LOW_SOURCE_LIMIT = Setup(options=("--rate-limit", "100000000", "--source-rate-limit", "10000"))
TWO_GLOBALS = Setup(more_addresses=(SECOND,))
WIDE = Setup(more_addresses=tuple(MORE_ADDRESSES))
FLOODED = Setup(options=("--rate-limit", "10000", "--source-rate-limit", "1"))
ICMP4 = Setup(options=(*HIGH_LIMITS, "--icmp4"))
DRAFT_09 = Setup(options=(*HIGH_LIMITS, "--dialect", "draft-09"))

NOOP = frames.noop()
IPV6 = frames.node_addresses()
ANSWERS: list[tuple[str, str, Callable[[Ends], Exchange], Target]] = [
    ("noop", "NOOP", frames.noop, Target(0.75, 0.85)),
    ("ipv6", "Node Addresses", frames.node_addresses, Target(0.65, 0.72)),
    ("ipv4", "IPv4 Addresses", frames.ipv4_addresses, Target(0.65, 0.8)),
    ("name", "Node Name", frames.node_name, Target(0.65, 0.72))]
TO_GLOBAL = Ends(destination=frames.HOST_GLOBAL)
SOURCES, MANY_SOURCES = 4096, 65536
ECHO = Loop(KERNEL, frames.echo())
NAME_SUBJECT = Loop(SMALL, frames.name_subject(), expected_path="control")
# With the empty program and its verdict. That of XDP is attached, or the kernel would take
# milliseconds to start a run.
HOOKS: list[tuple[str, str, Setup, Setup | str, int]] = [
    ("", "XDP", SMALL, KERNEL, XDP_PASS), ("-tc", "tc", TC, "pass_tc", TC_NEXT)]
# Two identical responders differ by up to this much: see the row same-twin.
NOTHING_MEASURABLE = Target(0.97)


@dataclass(frozen=True)
class Row:
    key: str
    title: str
    contender: Contender
    baseline_title: str
    baseline: Contender
    target: Target | None = None
    cpus: int = 1

    @property
    def setups(self) -> list[Setup]:
        return [side.setup for side in (self.contender, self.baseline) if side.setup]


def real_load(exchange: Callable[[Ends], Exchange] = frames.node_addresses,
              sources: int = SOURCES) -> Exchange:
    return replace(exchange(Ends(frames.PEER_GLOBAL, frames.HOST_GLOBAL)), sources=sources)


def bounce(exchange: Exchange) -> Loop:
    return Loop(BOUNCE, exchange.bounced())


def floor(exchange: Exchange) -> Loop:
    return Loop(RESIZE, exchange.resized())


def least(exchange: Exchange) -> Loop:
    return Loop(Setup("least", exchange.subject_size, b"".join(exchange.entries)), exchange)


def load_rows() -> Iterator[Row]:
    for key, title, exchange, _ in ANSWERS:
        load, title = real_load(exchange), f"{title}, real load"
        ours = Loop(SMALL, load)
        yield Row(f"least-{key}", title, ours, "least responder", least(load), Target(0.9, 0.95))
        yield Row(f"floor-{key}", title, ours, "floor", floor(load))
        yield Row(f"global-{key}", title, ours, "bounce", bounce(load))
        yield Row(f"load-{key}", title, ours, "one link-local source",
                  Loop(SMALL, exchange(Ends())), Target(0.88, 0.97))
    usual = Loop(SMALL, real_load())
    yield Row("load-many", "Real load from 65,536 sources",
              Loop(SMALL, real_load(sources=MANY_SOURCES)), "from 4,096", usual, Target(0.9, 1))
    yield Row("load-split", "Real load from one /64, with 63 rules inside it",
              Loop(SMALL, replace(real_load(), varied=frames.HOST_WORD)), "from many", usual)
    # XDP has a shortcut for a link's first global address. This one needs its table.
    second = real_load(lambda ends: frames.node_addresses(ends._replace(destination=SECOND),
                                                          more=[SECOND]))
    yield Row("load-second", "Real load to a second global address", Loop(TWO_GLOBALS, second),
              "to the first", Loop(TWO_GLOBALS, real_load(partial(frames.node_addresses,
                                                                  more=[SECOND]))))
    yield Row("load-large", "Real load on a host with 10,000 addresses",
              replace(usual, setup=LARGE), "with 3", usual)
    yield Row("load-limit", "Real load, source limit of 10,000",
              replace(usual, setup=LOW_SOURCE_LIMIT), "of 100,000,000", usual)


def answer_rows() -> Iterator[Row]:
    for key, title, exchange, target in ANSWERS:
        one, title = exchange(Ends()), f"{title}, one link-local source"
        yield Row(key, title, Loop(SMALL, one), "bounce", bounce(one), target)
    wide = frames.node_addresses(more=MORE_ADDRESSES)
    yield Row("wide", "Node Addresses, 61 entries", Loop(WIDE, wide, expected_path=None), "floor",
              floor(wide))
    # The bounce knows only IPv6; it gets the shortest query there is.
    yield Row("icmp4", "RFC 1788 Domain Name", Loop(ICMP4, frames.domain_name()), "bounce of NOOP",
              bounce(NOOP))
    for key, title, exchange, _ in ANSWERS:
        yield Row(f"large-{key}", f"{title}, 10,000 addresses", Loop(LARGE, exchange(TO_GLOBAL)),
                  "3 addresses", Loop(SMALL, exchange(TO_GLOBAL)), Target(0.9, 1))


def release_rows() -> Iterator[Row]:
    def row(key: str, title: str, setup: Setup, exchange: Exchange) -> Row:
        return Row(f"release-{key}", title, Loop(setup, exchange), "last release",
                   Loop(replace(setup, released=True), exchange), Target(0.97, 1))

    for suffix, hook, setup, _, verdict in HOOKS:
        for key, title, exchange, _target in ANSWERS:
            yield row(key + suffix, f"{title}, real load at {hook}", setup, real_load(exchange))
        passing = Repeat(setup, frames.bystander(6, IPPROTO_TCP), verdict, proof=NOOP)
        yield Row(f"release-tcp6{suffix}", f"Passing TCP over IPv6 at {hook}", passing,
                  "last release", replace(passing, program=replace(setup, released=True)))
    yield row("local", "Node Addresses, one link-local source", SMALL, IPV6)


def tc_rows() -> Iterator[Row]:
    ours, title = Loop(TC, real_load()), "Real load at the tc hook"
    yield Row("tc-floor", title, ours, "floor at tc", Loop(RESIZE_TC, real_load().resized()),
              Target(0.9, 0.95))
    yield Row("tc", title, ours, "echo", ECHO, Target(2.5, 3))
    for mode, target in ("auto", Target(0.95, 1)), ("generic", None), ("native", None):
        yield Row(f"bulk-{mode}", f"Bulk TCP under --mode {mode}",
                  Bulk(Setup(mode=mode, looped=False)), "bare link",
                  Bulk(Setup(program="", looped=False)), target)


def control_plane_rows() -> Iterator[Row]:
    def proxy(entries: int) -> Loop:
        return replace(NAME_SUBJECT, setup=Setup(proxied=entries),
                       exchange=frames.name_subject(proxied_name(entries)))

    yield Row("control", "Name subject, control plane", NAME_SUBJECT, "echo", ECHO,
              Target(0.5, 0.8))
    yield Row("proxy", "Proxied name, last of 10,000", proxy(10_000), "last of 100", proxy(100),
              Target(0.9))


def core_rows() -> Iterator[Row]:
    def gain(loop: Loop) -> Gain:
        return Gain(replace(loop, setup=replace(loop.setup, queues=2)))

    for key, title, exchange, _ in ANSWERS[:2]:
        load = real_load(exchange)
        yield Row(f"cores-{key}", f"{title}, real load: gain from two cores",
                  gain(Loop(SMALL, load)), "floor", gain(floor(load)), Target(0.9, 1), cpus=2)


def option_rows() -> Iterator[Row]:
    def row(key: str, title: str, setup: Setup, exchange: Exchange = IPV6) -> Row:
        return Row(f"same-{key}", f"Node Addresses {title}", Loop(setup, exchange), "defaults",
                   Loop(SMALL, IPV6), NOTHING_MEASURABLE)

    yield row("icmp4", "with --icmp4", ICMP4)
    yield row("dialect", "with --dialect draft-09", DRAFT_09,
              frames.node_addresses(ttl=frames.LONGEST_TTL))
    yield row("proxy", "with --proxy", Setup(proxied=10_000))
    yield row("monitor", "after a killed monitor", Setup(killed_monitor=True))
    yield replace(row("twin", "on an identical responder", Setup(copy=1)), target=None)


def bystander_rows() -> Iterator[Row]:
    hooks = [*HOOKS, ("-tun", "tc, with a tun link too", TC_AND_TUN, "pass_tc", TC_NEXT)]
    protocols = ("TCP", IPPROTO_TCP), ("UDP", IPPROTO_UDP)
    for (key, hook, setup, empty, verdict), (name, protocol), version in product(hooks, protocols,
                                                                                 (4, 6)):
        frame = frames.bystander(version, protocol)
        target = Target(1.5, 0.5, at_most=True) if key == "-tc" else Target(2, 1, at_most=True)
        yield Row(f"bystander-{name.lower()}{version}{key}",
                  f"Passing {name} over IPv{version} at {hook}",
                  Repeat(setup, frame, verdict, proof=NOOP), "empty program",
                  Repeat(empty, frame, verdict), target)


def flood_rows() -> Iterator[Row]:
    forged = real_load(sources=MANY_SOURCES)
    for key, cores, cpus in ("forged", "one core", 1), ("forged-cores", "each of two cores", 2):
        yield Row(f"flood-{key}", f"A flood from 65,536 forged sources, on {cores}",
                  Flood(DEFAULT_LIMITS, forged, cpus), "empty program", Flood("drop", forged, cpus),
                  Target(30, 15, at_most=True), cpus)
    for key, title, exchange in (("name", "Shedding a flood of name subjects",
                                  frames.name_subject()),
                                 ("noop", "Dropping NOOPs over the limit", NOOP)):
        yield Row(f"flood-{key}", title, Repeat(FLOODED, exchange.query, XDP_DROP),
                  "empty program", Repeat(KERNEL, exchange.query))


def latency_rows() -> Iterator[Row]:
    for key, title, loop in (("xdp", "Node Name", Loop(SMALL, frames.node_name())),
                             ("control", "name subject", NAME_SUBJECT)):
        yield Row(f"latency-{key}", f"Round trip, {title}", replace(loop, window=1), "echo",
                  replace(ECHO, window=1))


ROWS = [*load_rows(), *answer_rows(), *release_rows(), *tc_rows(), *control_plane_rows(),
        *core_rows(), *option_rows(), *bystander_rows(), *flood_rows(), *latency_rows()]


def measure(bed: Testbed, rows: list[Row], rounds: int, seconds: float) -> list[Result]:
    """Each pass visits every row, so a disturbance spoils few rounds of any one."""
    pairs: list[list[tuple[Round, Round]]] = [[] for _ in rows]
    for number in range(rounds):
        for row, found in zip(rows, pairs):
            turn = -1 if number % 2 else 1
            order = [row.contender, row.baseline][::turn]
            ours, theirs = [contender.measure(bed, seconds) for contender in order][::turn]
            found.append((ours, theirs))
    return [summarise(row, found) for row, found in zip(rows, pairs)]


def summarise(row: Row, pairs: list[tuple[Round, Round]]) -> Result:
    is_difference = isinstance(row.contender, Alone)
    figures = sorted(ours.value - theirs.value if is_difference else ours.value / theirs.value
                     for ours, theirs in pairs)
    quarter = len(figures) // 4
    notes = {note for pair in pairs for one in pair for note in one.notes}
    return Result(row.key, row.title, statistics.median(ours.value for ours, _ in pairs),
                  row.contender.unit, statistics.median(figures), row.target,
                  baseline=statistics.median(theirs.value for _, theirs in pairs),
                  baseline_title=row.baseline_title, is_difference=is_difference,
                  quartiles=(figures[quarter], figures[-1 - quarter]),
                  note=", ".join(sorted(notes)))
