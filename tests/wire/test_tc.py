# SPDX-License-Identifier: MIT
"""The tc hook: its place among other people's filters, and what it leaves. See also tests/vm."""

import json
import signal
import socket

import pytest
from scapy.layers.inet import fragment
from scapy.layers.inet6 import IPv6, IPv6ExtHdrDestOpt, IPv6ExtHdrFragment
from scapy.layers.l2 import Dot1AD, Dot1Q, Ether

from lib.frames import ICMPV6, NAME, NOOP, dns_name, ttl
from lib.hooks import (TCX_DROP, TCX_NEXT, TCX_PASS, add_tc_program, filters, qdiscs,
                       remove_tc_program, tc_programs, tcx_programs)
from lib.host import NIXDP
from lib.instance import (assert_answers, assert_nothing_left, pids, program_id, run_time_files,
                          send_signal)
from lib.probe import ETH_P_ALL, ETHERNET_SIZE, FRAME_MAX, IPV6_SIZE, reply_to
from lib.sets import modes_with_reasons
from lib.wait import wait_for, wait_until_equal

# Classic BPF: drop if the last byte of the IPv6 source is 0xad, and else go on to the next filter.
DROP_BAD = "4,48 0 0 37,21 0 1 173,6 0 0 2,6 0 0 4294967295"
BAD = "fe80::bad"


def add_filter(server, *where):
    server.run("tc", "filter", "add", "dev", "eth0", *(where or ["ingress"]), "bpf",
               "direct-action", "bytecode", DROP_BAD)


def tc_state(server):
    return (qdiscs(server), tcx_programs(server), filters(server),
            filters(server, direction="egress"))


def assert_answers_behind_the_filter(server, probe):
    """The filter's drop comes first, so that query is not even counted."""
    with server.counting({"xdp.noop.answered": 1}):
        query = probe.query(NOOP)
        assert probe.ask(probe.query(NOOP, src=BAD), query) == reply_to(query)


def test_it_uses_tcx_where_the_kernel_has_it(server):
    server.attach("--mode", "tc")
    has_tcx = tcx_programs(server) is not None
    status = server.status()
    assert status["attachment"] == ("tcx" if has_tcx else "clsact")
    assert tc_programs(server) == [status["program_id"]]
    assert ("clsact" in qdiscs(server)) == (not has_tcx)


@pytest.mark.parametrize("qdisc", ["clsact", "ingress"])
@pytest.mark.parametrize("killed", [False, True], ids=["alive", "killed"])
def test_it_runs_after_a_filter_and_leaves_it(server, probe, qdisc, killed):
    server.run("tc", "qdisc", "add", "dev", "eth0", qdisc)
    add_filter(server, "ingress", "pref", 65534)
    before = tc_state(server)
    server.attach()
    assert server.status()["attachment"] == "clsact"
    assert_answers_behind_the_filter(server, probe)
    server.nixdp("reload")
    assert_answers_behind_the_filter(server, probe)
    if killed:
        send_signal(signal.SIGKILL, *pids(server).values())
    server.nixdp("detach", "eth0")
    assert tc_state(server) == before
    assert run_time_files(server) == []


def test_an_empty_qdisc_of_someone_elses_stays(server):
    server.run("tc", "qdisc", "add", "dev", "eth0", "clsact")
    before = tc_state(server)
    server.attach()
    server.nixdp("detach", "eth0")
    assert tc_state(server) == before


def test_it_moves_behind_a_filter_that_comes_later(server, probe):
    server.attach()
    before = pids(server), program_id(server)
    server.run("tc", "qdisc", "replace", "dev", "eth0", "clsact")
    add_filter(server)
    wait_until_equal(lambda: server.status()["attachment"], "clsact")
    assert_answers_behind_the_filter(server, probe)
    assert (pids(server), program_id(server)) == before

    has_tcx = tcx_programs(server) is not None
    server.run("tc", "qdisc", "delete", "dev", "eth0", "clsact")
    wait_until_equal(lambda: server.status()["attachment"], "tcx" if has_tcx else "none")
    assert server.status()["fast_path"] == ("active" if has_tcx else "off")
    assert_answers(probe)


@pytest.mark.parametrize("order", ["before", "after"])
def test_it_runs_after_another_program_and_leaves_it(server, probe, tmp_path, order):
    if order == "before":
        add_tc_program(server, TCX_DROP, tmp_path)
    server.attach()
    if order == "after":
        add_tc_program(server, TCX_DROP, tmp_path)
    ours = server.status()["program_id"]
    wait_for(lambda: tc_programs(server)[1:] == [ours], "nixdp to be last")
    other, _ = tc_programs(server)
    probe.send(probe.query(NOOP))
    server.nixdp("reload")
    assert tc_programs(server) == [other, server.status()["program_id"]]
    assert (server.counters(), probe.receive(0)) == ({}, None)
    server.nixdp("detach", "eth0")
    assert tc_programs(server) == [other]


def test_it_does_not_run_before_a_filter_that_has_the_last_priority(server, probe):
    server.run("tc", "qdisc", "add", "dev", "eth0", "clsact")
    add_filter(server, "ingress", "pref", 65535)
    before = tc_state(server)
    result = server.attach("--mode", "tc", check=False)
    assert result.returncode == 1 and "65535" in result.stderr
    said = modes_with_reasons(server.attach().stdout)
    assert "none mode (another ingress filter has the last priority" in said
    assert probe.replies_to(probe.query(NOOP, src=BAD)) == []
    assert tc_state(server) == before


@pytest.mark.parametrize("verdict, state", [(TCX_NEXT, "active"), (TCX_PASS, "bypassed")])
def test_status_says_when_queries_go_around_it(server, probe, tmp_path, verdict, state):
    add_tc_program(server, verdict, tmp_path)
    server.attach()
    assert_answers(probe)
    status = server.status()
    assert status["fast_path"] == state
    assert len(status["warnings"]) == (state == "bypassed")

    remove_tc_program(server, tc_programs(server)[0])
    assert_answers(probe)
    assert (server.status()["fast_path"], server.status()["warnings"]) == ("active", [])


def test_the_hosts_own_queries_are_no_sign_of_that(server):
    server.attach()
    assert "web1" in server.run("ping", "-c1", "-N", "name", "fe80::1%eth0").stdout
    assert server.status()["fast_path"] == "active"


def test_it_blames_no_filter_where_there_is_none(server, probe, tmp_path):
    """The program does not look behind so many headers."""
    def state_after_a_query():
        probe.ask(unseen)
        return server.status()["fast_path"]

    option = IPv6ExtHdrDestOpt()
    unseen = probe.query(NOOP, header=option / option / option / option / option)
    server.attach()
    assert (state_after_a_query(), server.status()["warnings"]) == ("active", [])
    add_tc_program(server, TCX_PASS, tmp_path)
    wait_until_equal(state_after_a_query, "bypassed")
    remove_tc_program(server, tc_programs(server)[0])
    wait_until_equal(state_after_a_query, "active")


def test_fragments_are_no_sign_of_that(server, probe, dual_stack, tmp_path):
    add_tc_program(server, TCX_NEXT, tmp_path)
    message = bytes(probe.query(NAME))[ETHERNET_SIZE + IPV6_SIZE:]
    for kind, pieces in (
            ("name", [probe.frame(IPv6ExtHdrFragment(nh=ICMPV6, offset=at // 8, m=at == 0)
                                  / message[at:at + 16]) for at in (0, 16)]),
            ("domain", fragment(probe.domain_request("192.0.2.2", "192.0.2.1", data=bytes(8)), 8))):
        server.attach("--icmp4")
        with server.counting({f"xdp.{kind}.passed": 1, f"control.{kind}.answered": 1}):
            probe.ask(*pieces)
        assert server.status()["fast_path"] == "active"


def test_status_says_when_the_program_was_removed(server, probe):
    server.attach()
    remove_tc_program(server, program_id(server))
    wait_until_equal(lambda: server.status()["fast_path"], "off")
    assert "nixdp reload" in server.status()["warnings"][0]
    assert_answers(probe)
    server.nixdp("reload")
    with server.counting({"xdp.noop.answered": 1}):
        probe.ask(probe.query(NOOP))


@pytest.mark.parametrize("tags", [Dot1Q(vlan=7), Dot1AD(vlan=7), Dot1AD(vlan=7) / Dot1Q(vlan=8),
                                  Dot1Q(vlan=0) / Dot1Q(vlan=8)], ids=lambda tags: tags.summary())
def test_a_tagged_query_is_neither_answered_nor_counted(server, probe, tags):
    """The kernel has taken the outer tag out of the frame by the time that tc sees it."""
    server.attach()
    tagged = Ether(src=probe.port.mac, dst=probe.target.mac) / tags / probe.query(NAME)[IPv6]
    with server.counting({"xdp.noop.passed": 1, "control.noop.answered": 1}):
        assert probe.replies_to(tagged) == []


def test_a_clone_of_the_query_stays_a_query(server, probe):
    """A packet socket holds its clone until it is read, which is after the reply has come."""
    server.attach()
    tap = server.socket(socket.AF_PACKET, socket.SOCK_RAW)
    tap.bind(("eth0", ETH_P_ALL))
    for query, data in (probe.query(NOOP), b""), (probe.query(NAME), ttl() + dns_name("web1")):
        reply = probe.ask(query)
        assert reply == reply_to(query, data)
        while tap.recv(FRAME_MAX) != bytes(query):
            pass
        while tap.recv(FRAME_MAX) != reply.frame:
            pass
    assert server.queries_seen_by_stack() == 0


def test_other_traffic_is_never_uncloned(server):
    """The kernel would put a call of bpf_skb_pull_data() first, if any instruction wrote."""
    server.attach("--icmp4")
    listing = server.run("bpftool", "-j", "prog", "dump", "xlated", "id", program_id(server)).stdout
    instructions = [each["disasm"] for each in json.loads(listing)]
    entry = instructions[:next(at for at, text in enumerate(instructions) if "exit" in text)]
    assert len(entry) > 10
    assert [text for text in entry if "call" in text and "pc+" not in text] == []


def test_detach_needs_the_right_to_change_the_hook_but_not_to_see_the_program(server, probe, hook):
    server.attach("--mode", hook)
    result = server.run("setpriv", "--bounding-set=-sys_admin,-net_admin", NIXDP, "detach", "eth0",
                        check=False)
    assert result.returncode == 1 and "lacks CAP_NET_ADMIN" in result.stderr
    with server.counting({"xdp.noop.answered": 1}):
        probe.ask(probe.query(NOOP))
    server.run("setpriv", "--bounding-set=-sys_admin", NIXDP, "detach", "eth0")
    assert_nothing_left(server)
