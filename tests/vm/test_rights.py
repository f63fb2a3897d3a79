# SPDX-License-Identifier: MIT
"""Four capabilities on Debian's kernels, beside VLANs and libxdp's dispatcher."""

import json
import shlex

import pytest

from features import has_xdp_on_vmxnet3, only_if, shares_through_libxdp
from lib.rights import with_only
from network import NAME, SERVER, assert_answers, start_link, start_vlan

LIMITED = shlex.join([*with_only(), "nixdp"])
ATTACH = f"{LIMITED} attach eth0 --name {NAME}"
UNKNOWN = "it takes CAP_SYS_ADMIN to rule out a VLAN in another namespace"


def answered(server):
    return json.loads(server.run(f"{LIMITED} stats --json").stdout)[0]["xdp"]["name"]["answered"]


def recover_from_a_kill(server, client, options, mode):
    for count in 1, 2:
        assert f"in {mode} mode" in server.run(f"{ATTACH} {options}").stdout
        assert client.ask("name") == NAME
        assert answered(server) == count
        server.kill_responder()
    server.run(f"{LIMITED} detach eth0")
    server.assert_nothing_attached()
    client.echo()


def test_a_card_gets_native_xdp(server, client, cards, bpffs):
    start_link(server, client)
    recover_from_a_kill(server, client, "", "native")


def test_the_tc_hook(server, client, veth):
    recover_from_a_kill(server, client, "--mode tc", "tc")


def test_a_vlan_that_it_cannot_see_gets_no_answer(network, server, client, veth):
    """As in a container, no name or process leads to the tenant's namespace."""
    tenant = network.node("tenant")
    server.ip("link add link eth0 name vlan10 netns tenant type vlan id 10")
    start_vlan(tenant, client)
    server.run("unshare --mount sh -ec " + shlex.quote(
        f"mount -t tmpfs tmpfs /run/netns; {ATTACH} --mode native"))
    assert server.status()["fast_path"] == "paused"
    assert any(UNKNOWN in warning for warning in server.status()["warnings"])
    assert client.is_ignored("name", f"{SERVER}%vlan10")
    assert_answers(server, client, "control")

    server.run(f"{ATTACH} --mode tc")
    assert client.is_ignored("name", f"{SERVER}%vlan10")
    assert_answers(server, client, "xdp")
    server.run(f"{LIMITED} detach eth0")


@only_if(has_xdp_on_vmxnet3)
def test_auto_says_why_a_card_that_strips_tags_gets_tc(guest, server, cards):
    guest.run("modprobe 8021q")
    server.run("ip link set eth2 up", "ethtool --features eth2 lro off")
    output = server.run(f"{LIMITED} attach --check eth2").stdout
    assert "in tc mode" in output and UNKNOWN in output


@only_if(shares_through_libxdp)
@pytest.mark.parametrize("killed", [False, True])
def test_a_program_under_the_dispatcher_is_not_overlooked(server, client, veth, bpffs, killed):
    server.attach("--mode native")
    assert server.status()["attachment"] == "dispatcher"
    if killed:
        server.kill_responder()
    result = server.run(f"{LIMITED} detach eth0", check=False)
    assert result.returncode == 1 and "takes CAP_SYS_ADMIN" in result.stderr
    server.run(ATTACH)
    # Until its lease ends, the dead one's program answers.
    server.wait_until(lambda: (client.ask("name"), answered(server) > 0), (NAME, True))
    assert_answers(server, client, "xdp")
    assert any("CAP_SYS_ADMIN" in warning for warning in server.status()["warnings"]) == killed
    server.run("nixdp detach eth0")
    server.assert_nothing_attached()
