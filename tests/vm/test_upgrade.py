# SPDX-License-Identifier: MIT
"""What a release has done to a link, and only a VM can show, is undone by this build."""

import re

import pytest

from features import lacks_tcx, only_if, shares_through_libxdp
from guest import BUILD
from lib.releases import MODES, released_program
from network import NAME, assert_answers

LRO = "large-receive-offload"


def attach_release(server, version, options):
    program = released_program(version, BUILD).relative_to(BUILD)
    server.run(f"/build/{program} attach {options} --name {NAME}")


@pytest.mark.parametrize("ending", ["kill", "takeover"])
def test_lro_comes_back_from_its_footprint_file(cards, server, ending):
    """The file has an entry for the bond and one for its port."""
    def lro():
        return [server.offload(LRO, name) for name in ("bond0", "eth2")]

    server.ip("link add bond0 type bond mode active-backup", "link set eth2 master bond0")
    attach_release(server, "0.2.0", "bond0 --mode generic")
    if ending == "kill":
        server.kill_responder("bond0")
    else:
        server.attach("--mode generic", "bond0")
    assert lro() == [False, False]
    server.run("nixdp detach bond0")
    assert lro() == [True, True]


@only_if(lacks_tcx)
def test_its_filters_get_one_program_and_its_qdiscs_go_after_a_takeover(server, client, veth):
    server.ip("link add eth1 up type veth")
    attach_release(server, "0.2.0", "'eth*' --mode tc")
    assert server.status()["attachment"] == "clsact"
    assert client.ask("name") == NAME
    server.attach(interface="'eth*'")
    assert server.counters() == {"xdp.name.answered": 1}
    program = server.status()["program_id"]
    for name in "eth0", "eth1":
        listing = server.run(f"tc filter show dev {name} ingress").stdout
        assert re.findall(r" id (\d+)", listing) == [str(program)]
    assert_answers(server, client, "xdp")
    server.run("nixdp detach --all")
    for name in "eth0", "eth1":
        server.assert_nothing_attached(name)


@only_if(shares_through_libxdp)
@pytest.mark.parametrize("version", MODES)
def test_its_program_is_replaced_in_the_dispatcher(bpffs, server, client, veth, version):
    attach_release(server, version, "eth0 --mode native")
    assert server.status()["attachment"] == "dispatcher"
    assert client.ask("name") == NAME
    server.attach("--mode native --icmp4")
    assert client.ask("name") == NAME
    assert server.counters() == {"xdp.name.answered": 2}
    server.run("nixdp detach eth0")
    server.assert_nothing_attached()
    assert server.run("find /sys/fs/bpf -name 'dispatch-*'").stdout == ""
