# SPDX-License-Identifier: MIT
"""The rows that compare two contenders in alternating rounds."""

import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from socket import IPPROTO_TCP, IPPROTO_UDP

import frames
from bulk import Bulk
from contenders import XDP_DROP, Contender, EachAlone, Loop, Repeat, Round
from frames import Ends, Exchange
from results import Result, Target
from testbed import HIGH_LIMITS, LARGE, Setup, Testbed, proxied_name

MORE_ADDRESSES = [f"2001:db8:2::{n:x}" for n in range(1, 60)]

BOUNCE = Setup(program="bounce")
KERNEL = Setup(program="pass")
SMALL = Setup()
WIDE = Setup(more_addresses=tuple(MORE_ADDRESSES))
FLOODED = Setup(options=("--rate-limit", "10000", "--source-rate-limit", "1"))
ICMP4 = Setup(options=(*HIGH_LIMITS, "--icmp4"))
DRAFT_09 = Setup(options=(*HIGH_LIMITS, "--dialect", "draft-09"))

NOOP = frames.noop()
IPV6 = frames.node_addresses()
ANSWERS: list[tuple[str, str, Callable[[Ends], Exchange], Target]] = [
    ("noop", "NOOP", frames.noop, Target(0.75, 0.85)),
    ("ipv6", "Node Addresses", frames.node_addresses, Target(0.65, 0.8)),
    ("ipv4", "IPv4 Addresses", frames.ipv4_addresses, Target(0.65, 0.8)),
    ("name", "Node Name", frames.node_name, Target(0.65, 0.8))]
# XDP has shortcuts for link-local addresses. These need its table of addresses, and its rules too.
TO_GLOBAL = Ends(destination=frames.HOST_GLOBAL)
ALL_GLOBAL = Ends(frames.PEER_GLOBAL, frames.HOST_GLOBAL)
ECHO = Loop(KERNEL, (frames.echo(),))
NAME_SUBJECT = Loop(SMALL, (frames.name_subject(),), expected_path="control")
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


def floor(exchange: Exchange) -> Loop:
    return Loop(BOUNCE, (exchange.on_the_floor(),))


def against_floor(key: str, title: str, exchange: Exchange, target: Target | None = None) -> Row:
    return Row(key, title, Loop(SMALL, (exchange,)), "floor", floor(exchange), target)


def answer_rows() -> Iterator[Row]:
    for key, title, exchange, target in ANSWERS:
        yield against_floor(key, title, exchange(Ends()), target)
    for key, title, exchange, _ in ANSWERS[:2]:
        yield against_floor(f"global-{key}", f"{title}, global ends", exchange(ALL_GLOBAL))
    wide = frames.node_addresses(more=MORE_ADDRESSES)
    yield Row("wide", "Node Addresses, 61 entries", Loop(WIDE, (wide,), expected_path=None),
              "floor", floor(wide))
    # The floor knows only IPv6; it gets the shortest query there is.
    yield Row("icmp4", "RFC 1788 Domain Name", Loop(ICMP4, (frames.domain_name(),)),
              "floor of NOOP", floor(NOOP))
    for key, title, exchange, _ in ANSWERS:
        lanes = (exchange(TO_GLOBAL),)
        yield Row(f"large-{key}", f"{title}, 10,000 addresses", Loop(LARGE, lanes), "3 addresses",
                  Loop(SMALL, lanes), Target(0.9, 1))


def tc_rows() -> Iterator[Row]:
    yield Row("tc", "Node Addresses at the tc hook", Loop(Setup(mode="tc"), (IPV6,)), "echo", ECHO)
    for mode, target in ("auto", Target(0.95, 1)), ("generic", None), ("native", None):
        yield Row(f"bulk-{mode}", f"Bulk TCP under --mode {mode}",
                  Bulk(Setup(mode=mode, looped=False)), "bare link",
                  Bulk(Setup(program="", looped=False)), target)


def control_plane_rows() -> Iterator[Row]:
    def proxy(entries: int) -> Loop:
        return replace(NAME_SUBJECT, setup=Setup(proxied=entries),
                       exchanges=(frames.name_subject(proxied_name(entries)),))

    yield Row("control", "Name subject, control plane", NAME_SUBJECT, "echo", ECHO,
              Target(0.25, 0.5))
    yield Row("proxy", "Proxied name, last of 10,000", proxy(10_000), "last of 100", proxy(100),
              Target(0.9))


def core_rows() -> Iterator[Row]:
    def row(key: str, title: str, setup: Setup, lanes: list[Exchange], goal: Target | None) -> Row:
        both = Loop(replace(setup, queues=2), tuple(lanes))
        return Row(f"cores-{key}", f"Two cores, {title}", both, "one core", EachAlone(both), goal,
                   cpus=2)

    noops = [frames.noop(Ends(source)) for source in frames.PEER_LINK_LOCALS]
    lists = [frames.node_addresses(Ends(source)) for source in frames.PEER_LINK_LOCALS]
    yield row("noop", "NOOP", SMALL, noops, Target(1.8, 2))
    yield row("ipv6", "Node Addresses", SMALL, lists, Target(1.8, 2))
    yield row("floor", "the floor itself", BOUNCE, [noop.on_the_floor() for noop in noops], None)


def option_rows() -> Iterator[Row]:
    def row(key: str, title: str, setup: Setup, exchange: Exchange = IPV6) -> Row:
        return Row(f"same-{key}", f"Node Addresses {title}", Loop(setup, (exchange,)), "defaults",
                   Loop(SMALL, (IPV6,)), NOTHING_MEASURABLE)

    yield row("icmp4", "with --icmp4", ICMP4)
    yield row("dialect", "with --dialect draft-09", DRAFT_09,
              frames.node_addresses(ttl=frames.LONGEST_TTL))
    yield row("proxy", "with --proxy", Setup(proxied=10_000))
    yield row("monitor", "after a killed monitor", Setup(killed_monitor=True))
    yield replace(row("twin", "on an identical responder", Setup(copy=1)), target=None)


def cost_rows() -> Iterator[Row]:
    for name, protocol in ("TCP", IPPROTO_TCP), ("UDP", IPPROTO_UDP):
        for version in 4, 6:
            frame = frames.bystander(version, protocol)
            yield Row(f"bystander-{name.lower()}{version}", f"Passing {name} over IPv{version}",
                      Repeat(SMALL, frame), "empty program", Repeat(KERNEL, frame),
                      Target(2, 1, at_most=True))
    for key, title, exchange in (("name", "Shedding a flood of name subjects",
                                  frames.name_subject()),
                                 ("noop", "Dropping NOOPs over the limit", NOOP)):
        yield Row(f"flood-{key}", title, Repeat(FLOODED, exchange.query, XDP_DROP),
                  "empty program", Repeat(KERNEL, exchange.query))


def latency_rows() -> Iterator[Row]:
    for key, title, loop in (("xdp", "Node Name", Loop(SMALL, (frames.node_name(),))),
                             ("control", "name subject", NAME_SUBJECT)):
        yield Row(f"latency-{key}", f"Round trip, {title}", replace(loop, window=1), "echo",
                  replace(ECHO, window=1))


ROWS = [*answer_rows(), *tc_rows(), *control_plane_rows(), *core_rows(), *option_rows(),
        *cost_rows(), *latency_rows()]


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
    is_difference = isinstance(row.contender, Repeat)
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
