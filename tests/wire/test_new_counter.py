# SPDX-License-Identifier: MIT
"""A release may add a counter with no new format. tests/later.mk builds one that does."""

import json
import struct

import pytest

from lib.frames import NAME, NOOP
from lib.host import NIXDP
from lib.instance import assert_answers, assert_nothing_left, run_time_file
from lib.maps import dump_map
from lib.wait import wait_until_equal

LATER = NIXDP.parent / "later/build/nixdp"
OPTIONS = "--refuse", "drop", "--qtypes", "name", "--multicast-delay", "10"


def counters(server, program):
    (stats,) = json.loads(server.run(program, "stats", "eth0", "--json").stdout)
    return {f"{path}.{kind}.{outcome}": count
            for path in ("xdp", "control")
            for kind, outcomes in stats[path].items()
            for outcome, count in outcomes.items() if count}


def attach_and_ask(server, probe, program, mode):
    """One NOOP that is denied, and the name by address and by name."""
    server.run(program, "attach", "eth0", "--mode", mode, *OPTIONS)
    probe.send(probe.query(NOOP))
    assert_answers(probe)


def wait_for_counts(server, program, expected):
    wait_until_equal(lambda: counters(server, program), expected)


def layout(server):
    """The record's format, and the size of the state file."""
    return (struct.unpack_from("I", run_time_file(server, "record").read_bytes())[0],
            run_time_file(server, "state").stat().st_size)


def noops_in_map(server):
    """The outcomes that ni_counters names, and the sum of each counter, the spare ones too."""
    tallies = [cpu["value"]["noop"] for entry in dump_map(server, "ni_counters")
               for cpu in entry["values"]]
    rows = [[count for name, count in tally.items() if name != "spare"] + tally["spare"]
            for tally in tallies]
    return [name for name in tallies[0] if name != "spare"], list(map(sum, zip(*rows)))


def test_the_fast_path_keeps_its_counts_both_ways(server, probe, hook):
    def names(count):
        return dict.fromkeys(("xdp.name.answered", "xdp.name.passed", "control.name.answered"),
                             count)

    attach_and_ask(server, probe, NIXDP, hook)
    for program in NIXDP, LATER:
        wait_for_counts(server, program, {**names(1), "xdp.noop.denied": 1})
    before, (outcomes, sums) = layout(server), noops_in_map(server)
    for times in 1, 2:
        attach_and_ask(server, probe, LATER, hook)
        known = {**names(1 + times), "xdp.noop.denied": 1}
        wait_for_counts(server, LATER, {**known, "xdp.noop.extra": times})
        wait_for_counts(server, NIXDP, known)
        sums[len(outcomes)] = times
        assert (layout(server), noops_in_map(server)) == (before, (outcomes + ["extra"], sums))
    attach_and_ask(server, probe, NIXDP, hook)
    wait_for_counts(server, NIXDP, {**names(4), "xdp.noop.denied": 2})
    # This build has no name for the counter, and keeps it all the same.
    wait_for_counts(server, LATER, {**names(4), "xdp.noop.denied": 2, "xdp.noop.extra": 2})

    server.nixdp("detach", "eth0")
    assert_nothing_left(server)
    server.attach("--mode", hook)
    assert counters(server, NIXDP) == {}


@pytest.mark.parametrize("first", [NIXDP, LATER], ids=["takeover", "new"])
def test_the_control_plane_counts_the_new_outcome(server, probe, first):
    attach_and_ask(server, probe, first, "none")
    before = layout(server)
    attach_and_ask(server, probe, LATER, "none")
    assert layout(server) == before and before[0] == 3
    expected = {"control.noop.extra": 2} if first == LATER else {
        "control.noop.denied": 1, "control.noop.extra": 1}
    wait_for_counts(server, LATER, {**expected, "control.name.answered": 4})

    # When the delay queue empties it gives back its pages, but not the one with that counter.
    assert probe.ask(probe.query(NAME, "web1", dst="ff02::1"))
    wait_for_counts(server, LATER, {**expected, "control.name.answered": 5})
