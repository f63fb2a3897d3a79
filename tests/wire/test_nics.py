# SPDX-License-Identifier: MIT
"""What `auto` does on NICs that reset. The server's veth passes for each of them.

Such a NIC resets when its XDP program comes or goes, and some also when it is swapped. So a
program's id shows whether it would have.
"""

import fcntl
import os
import re
import signal
import socket

import pytest

from lib.disguise import compile_disguise, describe_nic
from lib.frames import ttl
from lib.host import NIXDP
from lib.instance import (assert_answers, pids, send_signal, wait_for_periodic_checks,
                          xdp_program_id)
from lib.probe import reply_to
from lib.releases import released_program
from lib.sets import CONFIG, paragraphs
from lib.wait import TIMEOUT, wait_for, wait_until_equal

SECTION = "[eth0]\nmode = native\n"


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return compile_disguise(tmp_path_factory.mktemp("disguise"))


class Nic:
    def __init__(self, server, library, directory):
        self.server = server
        self.directory = directory
        self.command = ["env", f"LD_PRELOAD={library}", f"DISGUISE={directory}/nic", NIXDP]

    def becomes(self, driver, vfs=0):
        describe_nic(self.directory / "nic", driver, vfs)

    def attach(self, *arguments):
        """Returns what it says of eth0, which --check must have foreseen."""
        def text(*more):
            output = self.server.run(*self.command, "attach", *arguments, *more).stdout
            return re.search(r" in (\w+ mode).*\n  reason((?s:.*))",
                             paragraphs(output)["eth0"]).expand(r"\1\2")

        foreseen = text("--check")
        assert text() == foreseen
        return foreseen

    def start_service(self, *arguments, online=True, **options):
        """Returns the socket on which it reports being ready."""
        systemctl = self.directory / "systemctl"
        systemctl.write_text(f"#!/bin/sh\nexit {0 if online else 3}\n")
        systemctl.chmod(0o755)
        manager = self.server.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        with self.server.network():
            manager.bind("")
        name = manager.getsockname()[1:].decode()
        self.server.spawn("env", f"NOTIFY_SOCKET=@{name}",
                          f"PATH={self.directory}:{os.environ['PATH']}", *self.command, "attach",
                          "--foreground", *arguments, **options)
        return manager


@pytest.fixture
def nic(server, library, tmp_path):
    return Nic(server, library, tmp_path)


@pytest.mark.parametrize("driver, selection", [
    ("igb", "--all"), ("igc", "eth*"), ("i40e", "--all"), ("hv_netvsc", "--all"),
    ("unheard_of", "--all")])
def test_a_pattern_gets_tc_and_a_hint_that_works(nic, server, probe, driver, selection):
    nic.becomes(driver)
    assert nic.attach(selection).startswith("tc mode: native XDP may reset the NIC")
    server.nixdp("reload")
    assert xdp_program_id(server) is None
    assert "set 'mode = native' in the link's section" in server.status()["native_hint"]
    server.path(CONFIG).write_text(SECTION)
    server.nixdp("reload")
    assert server.status()["mode"] == "native"
    assert_answers(probe)


def test_a_pattern_gets_native_xdp_from_a_driver_that_does_not_reset(nic):
    nic.becomes("virtio_net")
    assert nic.attach("--all").startswith("native mode")


def test_a_link_that_comes_up_is_neither_promised_native_xdp_nor_given_it(nic, server):
    nic.becomes("igb")
    server.ip("link set eth0 down")
    assert "follows" not in nic.attach("--all")
    server.ip("link set eth0 up")
    wait_for_periodic_checks(server)
    assert xdp_program_id(server) is None


def test_a_name_gets_native_xdp_and_a_pattern_then_keeps_the_program(nic, server, probe):
    nic.becomes("igb")
    told = nic.attach("eth0")
    assert told.startswith("native mode") and "on igb, the NIC resets at attach" in told
    program = xdp_program_id(server)
    for _ in "takeover", "again":
        assert nic.attach("--all").startswith("native mode: it was native")
    server.nixdp("reload")
    send_signal(signal.SIGKILL, *pids(server).values())
    nic.attach("--all")
    assert xdp_program_id(server) == program
    assert_answers(probe)


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
def test_a_releases_native_link_stays_native(nic, server, probe, version):
    nic.becomes("igb")
    server.run(released_program(version), "attach", "eth0", "--mode", "native")
    assert nic.attach("--all").startswith("native mode")
    assert_answers(probe)


def test_a_program_that_someone_removed_comes_back_at_tc(nic, server):
    nic.becomes("igb")
    nic.attach("eth0")
    nic.attach("--all")
    server.ip("link set eth0 xdpdrv off")
    server.nixdp("reload")
    assert (server.status()["mode"], xdp_program_id(server)) == ("tc", None)


def test_active_vfs_mean_tc_also_by_name(nic, server):
    nic.becomes("i40e", vfs=4)
    told = nic.attach("eth0")
    assert told.startswith("tc mode: eth0 has active VFs") and "remove the VFs of eth0" in told
    nic.becomes("i40e")
    server.nixdp("reload")
    assert server.status()["mode"] == "native"


def test_an_explicit_mode_is_told_of_the_vfs(nic):
    nic.becomes("i40e", vfs=4)
    assert "the VFs of eth0 may be interrupted" in nic.attach("eth0", "--mode", "native")


def test_vfs_that_come_later_keep_the_program(nic, server):
    nic.becomes("i40e")
    nic.attach("eth0")
    program = xdp_program_id(server)
    nic.becomes("i40e", vfs=4)
    server.ip("link set eth0 mtu 4000")
    wait_for_periodic_checks(server)
    server.nixdp("reload")
    assert xdp_program_id(server) == program


@pytest.mark.parametrize("driver, mode", [("mlx5_core", "native"), ("unheard_of", "tc")])
def test_only_an_mtu_that_may_lose_frames_ends_native_xdp_unasked(nic, server, driver, mode):
    nic.becomes(driver)
    nic.attach("eth0")
    nic.attach("--all")
    server.ip("link set eth0 mtu 4000")
    wait_for_periodic_checks(server)
    wait_until_equal(lambda: server.status()["mode"], mode)


@pytest.mark.parametrize("driver, swapped", [("igc", False), ("igb", True)])
def test_maps_grow_only_where_a_swap_is_harmless(nic, server, driver, swapped):
    nic.becomes(driver)
    server.path(CONFIG).write_text(SECTION)
    nic.attach("--all")
    program = xdp_program_id(server)
    server.ip(*(f"address add 2001:db8::{n:x}/64 dev eth0 nodad" for n in range(1, 600)))
    if swapped:
        wait_for(lambda: xdp_program_id(server) != program)
        return
    wait_for(lambda: "the maps are full" in str(server.status()["warnings"]))
    wait_for_periodic_checks(server)
    assert xdp_program_id(server) == program


@pytest.mark.parametrize("before, after", [("no", "yes"), ("yes", "no")])
def test_icmp4_changes_without_a_swap_that_resets(nic, server, probe, dual_stack, before, after):
    nic.becomes("igc")
    server.path(CONFIG).write_text(f"{SECTION}icmp4 = {before}\n")
    nic.attach("--all")
    program = xdp_program_id(server)
    server.path(CONFIG).write_text(f"{SECTION}icmp4 = {after}\n")
    server.nixdp("reload")
    assert xdp_program_id(server) == program
    request = probe.domain_request("192.0.2.2", "192.0.2.1")
    expected = [reply_to(request, ttl())] if after == "yes" else []
    probe.send(request)
    assert probe.collect(len(expected)) == expected
    wait_until_equal(server.domain_requests_seen, 1)
    assert_answers(probe)


@pytest.mark.parametrize("driver, most", [("igc", 1500), ("gve", 2032), ("igb", 3046),
                                          ("ixgbe", 3050), ("mana", 3506)])
def test_the_hint_gives_the_drivers_largest_mtu(nic, server, driver, most):
    nic.becomes(driver)
    server.ip(f"link set eth0 mtu {most + 1}")
    assert f"lower the MTU to {most}," in nic.attach("eth0")
    server.ip(f"link set eth0 mtu {most}")
    assert "MTU" not in nic.attach("eth0").partition("cost:")[0]


def test_the_hint_gives_no_mtu_for_an_unknown_driver(nic, server):
    nic.becomes("unheard_of")
    server.ip("link set eth0 mtu 65000")
    assert "for native XDP, lower the MTU, then" in nic.attach("eth0")


@pytest.mark.parametrize("driver, words", [("gve", "rx 2 tx 2"), ("ena", "combined 2")])
def test_the_hint_frees_half_of_the_channels(nic, server, driver, words):
    nic.becomes(driver)
    server.ip("link delete eth0", "link add eth0 up numtxqueues 5 numrxqueues 5 type veth "
              "peer name peer0 numtxqueues 2 numrxqueues 2")
    assert f"run 'ethtool -L eth0 {words}'" in nic.attach("eth0")
    server.run("ethtool", "-L", "eth0", "rx", 2, "tx", 2)
    server.nixdp("reload")
    assert server.status()["mode"] == "native"


def test_a_lone_channel_gets_no_hint(nic, server):
    nic.becomes("ena")
    server.ip("link delete eth0", "link add eth0 up numtxqueues 1 numrxqueues 1 type veth")
    assert "no spare channel" in nic.attach("eth0")
    assert server.status()["native_hint"] is None


def test_under_a_pattern_the_hint_for_a_veth_is_its_section(server):
    server.nixdp("attach", "--all")
    assert "'mode = native' in the link's section" in server.status()["native_hint"]


@pytest.mark.parametrize("word, online, wanted", [("eth0", False, "native"), ("eth0", True, "tc"),
                                                  ("eth*", False, "tc")])
def test_auto_gives_a_service_native_only_by_name_and_at_boot(nic, server, word, online, wanted):
    nic.becomes("igb")
    nic.start_service("--follow", word, online=online).recv(64)
    program = xdp_program_id(server)
    server.nixdp("reload")
    assert (server.status()["mode"], xdp_program_id(server)) == (wanted, program)


def test_a_native_link_that_loses_its_fast_path_is_not_reset(nic, server):
    nic.becomes("igb")
    nic.attach("eth0")
    program = xdp_program_id(server)
    nic.attach("eth*")
    server.ip("link add over link eth0 type macvlan mode passthru")
    server.nixdp("reload")
    assert (server.status()["fast_path"], xdp_program_id(server)) == ("paused", program)


def test_a_service_leaves_a_late_link_that_is_up_to_a_reload(nic, server):
    nic.becomes("igb")
    server.path(CONFIG).write_text("mode = native\n")
    nic.start_service("eth[12]", online=False).recv(64)
    server.ip("link add eth1 up type veth", "link add eth2 type veth")
    wait_until_equal(lambda: {name: each.get("mode") for name, each in server.served().items()},
                     {"eth1": "tc", "eth2": "native"})
    server.nixdp(*re.search("'nixdp (.*)'", server.status("eth1")["native_hint"])[1].split())
    assert server.status("eth1")["mode"] == "native"


@pytest.mark.parametrize("lost", ["carrier", "address"])
def test_at_boot_a_service_is_ready_only_when_the_link_is_back(nic, server, client, lost):
    """A full pipe holds the start up, while the link loses what a reset would take from it."""
    host, loss, back = {
        "carrier": (client, "link set eth0 down", "link set eth0 up"),
        "address": (server, "address delete 192.0.2.1/24 dev eth0",
                    "address add 192.0.2.1/24 dev eth0")}[lost]
    nic.becomes("igb")
    server.ip("address add 192.0.2.1/24 dev eth0")
    server.path(CONFIG).write_text(SECTION)
    reader, writer = os.pipe()
    with open(reader, "rb", buffering=0) as output, open(writer, "wb", buffering=0) as pipe:
        filling = pipe.write(bytes(fcntl.fcntl(pipe, fcntl.F_GETPIPE_SZ)))
        manager = nic.start_service("eth0", online=False, stdout=pipe)
        wait_for(lambda: xdp_program_id(server))
        host.ip(loss)
        output.read(filling)
        assert b"native mode" in output.readline()
    wait_for_periodic_checks(server)
    manager.setblocking(False)
    with pytest.raises(BlockingIOError):
        manager.recv(64)
    host.ip(back)
    manager.settimeout(TIMEOUT)
    assert manager.recv(64) == b"READY=1"
