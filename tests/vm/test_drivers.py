# SPDX-License-Identifier: MIT
"""Real drivers, on the emulated cards of the fixture `cards`. Those on the hub have no offloads."""

import json
import re
from collections import namedtuple

import pytest

from features import has_xdp_on_vmxnet3, limits_virtio_mtu_under_xdp, only_if
from lib.disguise import compile_disguise, describe_nic
from lib.hooks import compile_program
from lib.sets import modes_with_reasons
from lib.split import LONG_FRAME, compile_splitter, load_splitter
from network import CLIENT, NAME, SERVER, assert_answers, start_link, start_vlan

Refusal = namedtuple("Refusal", "interface message most")
LRO = "large-receive-offload"

pytestmark = pytest.mark.usefixtures("cards")


def refusal(kernel):
    """A card whose driver has XDP, but not at MTU 9000."""
    if limits_virtio_mtu_under_xdp(kernel):
        return Refusal("eth0", "virtio_net: MTU too large to enable XDP", 3498)
    return Refusal("eth2", "vmxnet3: MTU 9000 too large for XDP", 3494)


@pytest.fixture
def refusing_card(kernel, server):
    interface = refusal(kernel).interface
    server.ip(f"link set {interface} mtu 9000")
    server.bring_up(interface, SERVER)
    return interface


def test_auto_is_native(server, client):
    start_link(server, client)
    assert "would answer in native mode" in server.attach("--check").stdout
    output = server.attach().stdout
    assert "answering in native mode" in output and "cost: on virtio_net, the hypervisor" in output
    assert_answers(server, client, "xdp")
    client.echo(f"-s 1400 {SERVER}%eth0")


def test_the_largest_reply_comes_from_xdp(server, client):
    start_link(server, client)
    addresses = {f"2001:db8::{number:x}" for number in range(1, 62)}
    server.ip(*(f"address replace {address}/64 dev eth0" for address in addresses))
    server.attach()
    with server.answering({"xdp": 1}):
        assert set(client.ask("ipv6-global").split(", ")) == addresses


def test_swap_in_place(server, client):
    start_link(server, client)
    server.attach(name="old")
    assert client.ask("name") == "old"
    server.attach()
    assert client.ask("name") == NAME
    assert server.counters() == {"xdp.name.answered": 2}


def make_bonds(server, client, policy):
    for node in server, client:
        # Under some policies a port with no speed never comes up, if its carrier is a moment late.
        node.run("ethtool --change eth0 speed 1000 duplex full")
        node.ip(f"link add bond0 type bond mode {policy} miimon 10", "link set eth0 master bond0")
    start_link(server, client, "bond0")


@pytest.mark.parametrize("policy, mode", [("active-backup", "native"), ("balance-tlb", "tc")])
def test_auto_on_a_bond_is_native_if_its_policy_allows(server, client, policy, mode):
    make_bonds(server, client, policy)
    assert f"would answer in {mode} mode" in server.attach("--check", "bond0").stdout
    server.attach(interface="bond0")
    assert server.status("bond0")["mode"] == mode
    assert_answers(server, client, "xdp", "bond0")


@only_if(has_xdp_on_vmxnet3)
def test_auto_loses_no_reply_in_a_bond_that_hashes(server, client, share, tmp_path):
    """The port passes for an mlx5, which sends for another port only on some CPUs."""
    def attach(options):
        return server.run(f"env {disguise} nixdp attach {options} --name {NAME}").stdout

    disguise = (f"LD_PRELOAD={share(compile_disguise(tmp_path))} "
                f"DISGUISE={share(describe_nic(tmp_path / 'nic', 'mlx5_core'))}")
    make_bonds(server, client, "balance-xor")
    assert "in native mode" in server.attach("--check", "bond0").stdout
    assert "in tc mode (eth0 may drop the replies" in modes_with_reasons(attach("bond0"))
    assert "eth0 may drop replies from XDP" in attach("bond0 --mode native")
    assert server.status("bond0")["fast_path"] == "active"

    attach("'bond*'")
    status = server.status("bond0")
    assert (status["mode"], status["fast_path"]) == ("native", "paused")
    assert_answers(server, client, "control", "bond0")

    server.ip("link add bond1 type bond mode active-backup", "link delete bond0",
              "link set eth0 master bond1")
    assert "in native mode" in attach("bond1 --check")


def test_a_bond_whose_ports_keep_tags_stays_native_under_a_vlan(server, client):
    make_bonds(server, client, "active-backup")
    server.ip("link add link bond0 name vlan10 type vlan id 10")
    start_vlan(server, client, "bond0")
    server.attach(interface="bond0")
    assert client.is_ignored("name", f"{SERVER}%vlan10")
    server.attach(interface="vlan10", name="tagged")
    assert [server.status(name)["mode"] for name in ("bond0", "vlan10")] == ["native", "tc"]
    assert_answers(server, client, "xdp", "bond0")
    with server.answering({"xdp": 1}, "vlan10"):
        assert client.ask("name", f"{SERVER}%vlan10") == "tagged"


def test_a_later_port_with_offloads_moves_a_bond_to_tc(server, client):
    make_bonds(server, client, "active-backup")
    server.attach(interface="bond0")
    server.ip("link set up0 master bond0")
    server.wait_for_mode("tc", "bond0")
    assert "ethtool -K up0 rx-gro-hw off" in server.status("bond0")["native_hint"]
    assert "xdp" not in server.link("bond0")
    assert_answers(server, client, "xdp", "bond0")


def test_a_refusal_shows_the_drivers_message(kernel, server, refusing_card):
    result = server.attach("--mode native", refusing_card, check=False)
    assert result.returncode == 1
    assert refusal(kernel).message in result.stderr and "--mode" in result.stderr
    server.assert_nothing_attached(refusing_card)


def test_at_a_jumbo_mtu_that_the_driver_refuses_auto_uses_tc(kernel, server, client, refusing_card):
    client.bring_up("eth0", CLIENT)
    client.echo()
    most = refusal(kernel).most
    assert f"lower the MTU to {most}," in server.attach(interface=refusing_card).stdout
    assert server.status(refusing_card)["mode"] == "tc"
    with server.answering({"xdp": 1}, refusing_card):
        assert client.ask("name") == NAME


def test_after_a_refusal_that_it_did_not_foresee_auto_uses_tc(server, client, share, tmp_path):
    """A bond refuses XDP if one of its ports has a program of its own."""
    make_bonds(server, client, "active-backup")
    server.load_xdp(share(compile_program(tmp_path, "xdp", "return XDP_PASS;")))
    said = modes_with_reasons(server.attach(interface="bond0").stdout)
    assert "in tc mode (the driver refused native XDP (" in said
    assert_answers(server, client, "xdp", "bond0")


def test_when_xdp_cannot_see_headers_auto_moves_to_tc_and_stays(server, client, share, tmp_path):
    start_link(server, client)
    server.attach()
    splitter = share(compile_splitter(tmp_path, size=86, kept=14))
    server.run(*load_splitter(splitter, server.status()["program_id"]),
               f"head -c {LONG_FRAME} /dev/zero >/tmp/frame",
               "bpftool prog run pinned /run/split/splitter data_in /tmp/frame",
               "umount /run/split")
    server.wait_for_mode("tc")
    server.run("nixdp reload")
    status = server.status()
    assert (status["mode"], status["fast_path"]) == ("tc", "active")
    assert "headers" in status["mode_reason"] and "xdp" not in server.link()
    assert_answers(server, client, "xdp")


@pytest.fixture
def vmxnet3(server, client):
    server.bring_up("eth2", SERVER)
    client.bring_up("eth0", CLIENT)
    client.echo()
    assert server.offload(LRO, "eth2")


def test_auto_keeps_lro_and_offers_native_only_where_there_is_one(kernel, server, client, vmxnet3):
    assert "in tc mode" in server.attach(interface="eth2").stdout
    assert server.offload(LRO, "eth2")
    with server.answering({"xdp": 1}, "eth2"):
        assert client.ask("name") == NAME
    hint = server.status("eth2")["native_hint"]
    if not has_xdp_on_vmxnet3(kernel):
        assert hint is None
        return
    server.run(re.search("'(ethtool .*)'", hint)[1], "nixdp reload")
    assert server.status("eth2")["mode"] == "native"
    server.run("nixdp detach eth2")
    assert not server.offload(LRO, "eth2")


@pytest.mark.parametrize("ending", ["detach", "kill", "auto", "stop"])
def test_lro_comes_back(kernel, server, vmxnet3, ending):
    """Generic XDP turns LRO off too."""
    mode = "native" if has_xdp_on_vmxnet3(kernel) else "generic"
    assert "LRO" in server.attach(f"--mode {mode}", "eth2").stdout
    server.run("nixdp reload")
    assert not server.offload(LRO, "eth2")
    if ending == "kill":
        server.kill_responder("eth2")
    if ending == "auto":
        assert "in tc mode" in server.attach(interface="eth2").stdout
    elif ending == "stop":
        server.guest.run(f"kill {server.status('eth2')['supervisor_pid']}")
        server.wait_until(lambda: server.run("nixdp status --json", check=False).stdout, "[]\n")
    else:
        server.run("nixdp detach eth2")
    assert server.offload(LRO, "eth2")


def test_lro_comes_back_on_a_bonds_ports_too(server):
    server.ip("link add bond0 type bond mode active-backup", "link set eth2 master bond0")
    assert server.offload(LRO, "eth2")
    server.attach("--mode generic", "bond0")
    assert not server.offload(LRO, "eth2")
    server.run("nixdp detach bond0")
    assert server.offload(LRO, "bond0")
    assert server.offload(LRO, "eth2")


@only_if(has_xdp_on_vmxnet3)
def test_a_pattern_never_drops_the_carrier(server, client, vmxnet3):
    def carrier_changes():
        (link,) = json.loads(server.run("ip -json -stats -stats link show eth2").stdout)
        return link["stats64"]["tx"]["carrier_changes"]

    server.run("ethtool -K eth2 lro off")
    before = carrier_changes()
    said = modes_with_reasons(server.attach(interface="'eth[2]'").stdout)
    assert "in tc mode (native XDP may reset" in said
    assert carrier_changes() == before
    assert "in native mode" in server.attach(interface="eth2").stdout
    assert carrier_changes() != before

    before = carrier_changes()
    server.attach(interface="'eth[2]'")
    server.ip("link add link eth2 name vlan10 type vlan id 10")
    server.run("nixdp reload")
    status = server.status("eth2")
    assert (status["mode"], status["fast_path"], carrier_changes()) == ("native", "paused", before)
    assert client.ask("name") == NAME


@only_if(has_xdp_on_vmxnet3)
def test_a_later_vlan_whose_tag_xdp_cannot_see_moves_auto_to_tc(server, client, vmxnet3):
    server.run("ethtool -K eth2 lro off")
    assert "in native mode" in server.attach(interface="eth2").stdout
    server.ip("link add link eth2 name vlan10 type vlan id 10")
    server.wait_for_mode("tc", "eth2")
    status = server.status("eth2")
    assert status["fast_path"] == "active" and "xdp" not in server.link("eth2")
    assert "ethtool -K eth2 rx-vlan-hw-parse off" in status["native_hint"]
    start_vlan(server, client)
    with server.answering({"xdp": 1}, "eth2"):
        assert client.is_ignored("name", f"{SERVER}%vlan10")
        assert client.ask("name") == NAME
