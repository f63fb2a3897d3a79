# SPDX-License-Identifier: MIT
"""Sharing an interface through libxdp's dispatcher."""

import re

import pytest

from features import cannot_share_through_libxdp, only_if, shares_through_libxdp
from lib.hooks import compile_future_dispatcher
from lib.sets import modes_with_reasons
from lib.wait import wait_until_equal
from network import NAME, SERVER, assert_answers, start_link

FILTER = "xdpfilt_alw_ip"
BLOCKED = "fe80::bad"

pytestmark = pytest.mark.usefixtures("bpffs")


def chain(server):
    """The programs under the dispatcher, in the order in which they run."""
    return re.findall(r"^ *=> +\d+ +(\S+)", server.run("xdp-loader status eth0").stdout, re.M)


def load_filter(server, client, mode="native"):
    client.ip(f"address add {BLOCKED}/64 dev eth0 preferred_lft 0")
    client.echo(f"-I {BLOCKED}%eth0 {SERVER}%eth0")
    server.run(f"xdp-filter load eth0 --features ipv6 --mode {mode.replace('generic', 'skb')}",
               f"xdp-filter ip --mode src {BLOCKED}")


def assert_filter_works(server, client):
    """What the filter drops, nixdp never sees."""
    before = server.counters()
    assert client.is_ignored("name", options=f"-I {BLOCKED}%eth0")
    assert server.counters() == before


def assert_only_the_filter_is_left(server, client):
    assert chain(server) == [FILTER]
    client.echo()
    blocked = client.run(f"ping -c 1 -W 0.2 -I {BLOCKED}%eth0 {SERVER}%eth0", check=False)
    assert "1 packets transmitted, 0 received" in blocked.stdout
    assert client.is_ignored("name")


def test_alone_it_uses_the_dispatcher_where_that_works(kernel, server, client, veth, xdp_mode):
    output = server.attach(f"--mode {xdp_mode}").stdout
    shares = shares_through_libxdp(kernel)
    assert ("libxdp 1.5.5" in output) != shares
    assert server.status()["attachment"] == ("dispatcher" if shares else "direct")
    assert_answers(server, client, "xdp")
    program = server.run(f"bpftool prog show id {server.status()['program_id']}").stdout
    views = re.findall(r"^(\d+):", server.run("bpftool map show name ni_view").stdout, re.M)
    (view,) = set(views) & set(re.search(r"map_ids (\S+)", program)[1].split(","))
    assert '"link": "eth0"' in server.run(f"bpftool map dump id {view}").stdout
    server.attach(f"--mode {xdp_mode}")
    assert_answers(server, client, "xdp")
    server.run("nixdp detach eth0")
    server.assert_nothing_attached()
    assert server.run("find /sys/fs/bpf -name 'dispatch-*'").stdout == ""


@only_if(shares_through_libxdp)
def test_it_runs_after_the_filter_and_leaves_it(server, client, veth, xdp_mode):
    load_filter(server, client, xdp_mode)
    server.attach(f"--mode {xdp_mode}")
    assert chain(server) == [FILTER, "nixdp"]
    assert_answers(server, client, "xdp")
    assert_filter_works(server, client)
    server.run("nixdp detach eth0")
    assert_only_the_filter_is_left(server, client)


@only_if(shares_through_libxdp)
def test_a_filter_can_come_and_go_later(server, client, veth):
    server.attach("--mode native")
    load_filter(server, client)
    assert chain(server) == [FILTER, "nixdp"]
    assert re.search(r"=> +90 +nixdp .* XDP_PASS", server.run("xdp-loader status eth0").stdout)
    assert_answers(server, client, "xdp")
    assert_filter_works(server, client)
    server.run("xdp-filter unload eth0")
    assert_answers(server, client, "xdp")
    assert server.status()["warnings"] == []
    server.run("nixdp detach eth0")
    server.assert_nothing_attached()


@only_if(shares_through_libxdp)
@pytest.mark.parametrize("filter_mode, mode", [("generic", "tc"), ("native", "native")])
def test_auto_on_a_nic_joins_a_filter_that_is_native(cards, server, client, filter_mode, mode):
    """All programs on a hook share one mode."""
    start_link(server, client)
    load_filter(server, client, filter_mode)
    assert f"answering in {mode} mode" in server.attach().stdout
    assert_answers(server, client, "xdp")
    assert_filter_works(server, client)


@only_if(shares_through_libxdp)
def test_a_swap_beside_the_filter_loses_no_query(server, client, veth):
    load_filter(server, client)
    server.attach("--mode native", name="old")
    pid = client.run(f"ping -6 -n -i 0.02 -N name {SERVER}%eth0 >/tmp/ping & echo $!").stdout
    client.guest.wait_for("grep -q old /tmp/ping")
    server.attach("--mode native")
    client.guest.wait_for(f"grep -q {NAME} /tmp/ping")
    client.guest.run(f"kill {pid}")

    replies = re.findall(r"seq=(\d+)", client.run("cat /tmp/ping").stdout)
    assert sorted(map(int, replies)) == list(range(1, len(replies) + 1))
    assert sum(count for key, count in server.counters().items()
               if key.endswith(".answered")) >= len(replies)
    assert chain(server) == [FILTER, "nixdp"]
    assert_filter_works(server, client)


@only_if(shares_through_libxdp)
def test_attach_recovers_after_a_kill(server, client, veth):
    load_filter(server, client)
    server.attach("--mode native", name="old")
    server.kill_responder()
    server.attach("--mode native")
    assert chain(server) == [FILTER, "nixdp"]
    assert_answers(server, client, "xdp")
    assert_filter_works(server, client)


@only_if(shares_through_libxdp)
def test_detach_recovers_after_a_kill(server, client, veth):
    load_filter(server, client)
    server.attach("--mode native")
    server.kill_responder()
    server.run("nixdp detach eth0")
    assert_only_the_filter_is_left(server, client)


@only_if(shares_through_libxdp)
def test_without_bpffs_it_leaves_the_dispatcher_alone(cards, guest, server, client):
    start_link(server, client)
    load_filter(server, client)
    result = guest.run(f"ip netns exec server nixdp attach eth0 --name {NAME}")
    assert "dispatcher" in result.stdout
    assert server.status()["mode"] == "tc"
    assert_answers(server, client, "xdp")
    guest.run("ip netns exec server nixdp detach eth0")
    assert_only_the_filter_is_left(server, client)


@only_if(shares_through_libxdp)
def test_status_tells_when_it_is_taken_out_of_the_dispatcher(server, client, veth):
    load_filter(server, client)
    server.attach("--mode native")
    server.run(f"xdp-loader unload eth0 --id {server.status()['program_id']}")
    wait_until_equal(lambda: server.status()["fast_path"], "off")
    assert_answers(server, client, "control")
    server.run("nixdp reload")
    assert chain(server) == [FILTER, "nixdp"]
    assert_answers(server, client, "xdp")


@only_if(shares_through_libxdp)
def test_detach_without_bpffs_never_removes_the_filter(guest, server, client, veth):
    load_filter(server, client)
    server.attach("--mode native")
    guest.run("ip netns exec server nixdp detach eth0")
    assert_only_the_filter_is_left(server, client)


@only_if(shares_through_libxdp)
def test_attach_without_bpffs_leaves_no_program_in_the_dispatcher(guest, server, client, veth):
    load_filter(server, client)
    server.attach("--mode native")
    guest.run(f"ip netns exec server nixdp attach eth0 --name {NAME} --mode tc")
    assert chain(server) == [FILTER]
    assert_answers(server, client, "xdp")


@only_if(cannot_share_through_libxdp)
def test_where_it_cannot_share_auto_says_why(cards, server, client):
    start_link(server, client)
    load_filter(server, client)
    output = server.attach().stdout
    status = server.status()
    assert status["mode"] == "tc"
    assert FILTER in status["mode_reason"] and status["mode_reason"] in output
    assert_answers(server, client, "xdp")
    assert_filter_works(server, client)
    server.run("nixdp detach eth0")
    assert_only_the_filter_is_left(server, client)


@only_if(cannot_share_through_libxdp)
def test_where_it_cannot_share_native_mode_fails(server, client, veth):
    load_filter(server, client)
    result = server.attach("--mode native", check=False)
    assert result.returncode == 1
    assert FILTER in result.stderr and "--mode" in result.stderr
    assert_only_the_filter_is_left(server, client)


def test_beside_a_dispatcher_that_it_cannot_read_auto_says_why(cards, server, client, share,
                                                               tmp_path):
    start_link(server, client)
    server.load_xdp(share(compile_future_dispatcher(tmp_path)))
    other = server.link()["xdp"]
    said = modes_with_reasons(server.attach().stdout)
    assert "in tc mode (its XDP dispatcher is of a version" in said
    assert_answers(server, client, "xdp")
    server.run("nixdp detach eth0")
    assert server.link()["xdp"] == other
    assert client.is_ignored("name")
