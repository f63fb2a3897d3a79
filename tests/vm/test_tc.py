# SPDX-License-Identifier: MIT
"""The tc hook on a kernel with tcx and on one without, where nixdp may need a qdisc of its own."""

import pytest

from features import lacks_tcx, only_if
from network import NAME, SERVER, assert_answers

BLOCKED = "fe80::bad"


def tc_state(server):
    return server.run("tc qdisc show dev eth0", "tc filter show dev eth0 ingress",
                      "tc filter show dev eth0 egress", "tc chain show dev eth0 ingress").stdout


def add_filter(server, client, direction="ingress"):
    client.ip(f"address add {BLOCKED}/64 dev eth0 preferred_lft 0")
    client.echo(f"-I {BLOCKED}%eth0 {SERVER}%eth0")
    server.run("tc qdisc replace dev eth0 clsact",
               f"tc filter add dev eth0 {direction} protocol ipv6 flower src_ip {BLOCKED} "
               "action drop")


@pytest.mark.parametrize("killed", [False, True], ids=["alive", "killed"])
def test_it_leaves_nothing(kernel, server, client, veth, killed):
    before = tc_state(server)
    server.attach(name="old")
    server.attach()
    status = server.status()
    assert status["attachment"] == ("clsact" if lacks_tcx(kernel) else "tcx")
    assert_answers(server, client, "xdp")
    if killed:
        server.kill_responder()
    server.run("nixdp detach eth0")
    assert tc_state(server) == before
    server.guest.wait_for(f"! bpftool prog show id {status['program_id']}")


@pytest.mark.parametrize("order", ["before", "after"])
def test_it_runs_after_a_filter_and_leaves_it_with_its_qdisc(server, client, veth, order):
    if order == "before":
        add_filter(server, client)
    server.attach()
    if order == "after":
        add_filter(server, client)
    server.wait_until(lambda: server.status()["attachment"], "clsact")
    assert client.is_ignored("name", options=f"-I {BLOCKED}%eth0")
    assert server.counters() == {}
    assert_answers(server, client, "xdp")
    server.run("nixdp detach eth0")
    assert "flower" in tc_state(server) and "nixdp" not in tc_state(server)


@only_if(lacks_tcx)
def test_its_own_qdisc_stays_for_an_egress_filter(server, client, veth):
    server.attach()
    add_filter(server, client, "egress")
    server.run("nixdp detach eth0")
    assert server.run("tc chain show dev eth0 ingress").stdout == ""
    assert "flower" in tc_state(server) and "nixdp" not in tc_state(server)


@only_if(lacks_tcx)
@pytest.mark.parametrize("qdisc", ["clsact", "ingress"])
def test_an_empty_qdisc_of_someone_elses_stays(server, client, veth, qdisc):
    server.run(f"tc qdisc add dev eth0 {qdisc}")
    before = tc_state(server)
    server.attach()
    assert_answers(server, client, "xdp")
    server.run("nixdp detach eth0")
    assert tc_state(server) == before


@only_if(lacks_tcx)
def test_scripts_beside_its_qdisc_fare_as_the_manual_says(server, client, veth):
    rule = f"protocol ipv6 flower src_ip {BLOCKED} action drop"
    old_script = "tc qdisc add dev eth0 ingress", f"tc filter add dev eth0 parent ffff: {rule}"

    def assert_both_work():
        assert client.is_ignored("name", options=f"-I {BLOCKED}%eth0")
        with server.answering({"xdp": 1}):
            assert client.ask("name") == NAME

    client.ip(f"address add {BLOCKED}/64 dev eth0 preferred_lft 0")
    server.attach()
    for command in *old_script, "tc qdisc add dev eth0 clsact", "tc qdisc replace dev eth0 ingress":
        assert server.run(command, check=False).returncode, command
    server.run("tc qdisc replace dev eth0 clsact", f"tc filter add dev eth0 ingress {rule}")
    assert_both_work()

    server.run("tc qdisc delete dev eth0 clsact", *old_script, "nixdp reload")
    assert_both_work()


@only_if(lacks_tcx)
def test_its_qdisc_goes_with_a_change_of_mode(server, veth):
    before = tc_state(server)
    server.attach()
    server.attach("--mode native")
    assert tc_state(server) == before


@only_if(lacks_tcx)
def test_a_qdisc_that_someone_made_anew_is_theirs(server, client, veth):
    server.attach()
    server.run("tc qdisc delete dev eth0 clsact", "tc qdisc add dev eth0 clsact")
    before = tc_state(server)
    server.wait_until(lambda: server.status()["fast_path"], "off")
    server.run("nixdp reload")
    with server.answering({"xdp": 1}):
        assert client.ask("name") == NAME
    server.run("nixdp detach eth0")
    assert tc_state(server) == before


@only_if(lacks_tcx)
def test_its_qdisc_goes_though_someone_took_its_filter(server, veth):
    before = tc_state(server)
    server.attach()
    server.run("tc filter delete dev eth0 ingress", "nixdp detach eth0")
    assert tc_state(server) == before
