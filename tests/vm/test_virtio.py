# SPDX-License-Identifier: MIT
"""virtio-net as a cloud has it, with its receive offloads on.

    server up0 (fe80::1) ---- tap0 (fe80::2) hypervisor, which is outside the guest
"""

import re
import socket

import pytest

from features import limits_virtio_mtu_under_xdp, only_if
from lib.wait import wait_for
from network import CLIENT, NAME, POLL_SECONDS, SERVER

BULK_BYTES = 8 << 20
SEGMENTS = BULK_BYTES // 1500  # the fewest frames that it can take without an offload
SEGMENTS_PER_FRAME = 44
GRO = "rx-gro-hw"


@pytest.fixture(autouse=True)
def link(cards, server, hypervisor):
    # Or TCP would make its frames as small as the emulated guest is slow.
    hypervisor.sysctl("net/ipv4/tcp_min_tso_segs", SEGMENTS_PER_FRAME)
    hypervisor.ip("link set tap0 mtu 1500 addrgenmode none", "link set tap0 up",
                  f"address add {CLIENT}/64 dev tap0 nodad")
    server.bring_up("up0", SERVER)
    assert server.offload(GRO, "up0")
    wait_for(lambda: ping(hypervisor), "the guest to answer", POLL_SECONDS)
    yield
    hypervisor.ip("link set tap0 down")


def ping(hypervisor, *options, seconds=1):
    """What it prints, or None if no reply came."""
    result = hypervisor.run("ping", "-c1", f"-W{seconds}", *options, f"{SERVER}%tap0", check=False,
                            timeout=2 * POLL_SECONDS)
    return result.stdout if result.returncode == 0 else None


def assert_answers_in_the_kernel(server, hypervisor):
    with server.answering({"xdp": 1}, "up0"):
        assert NAME in ping(hypervisor, "-N", "name", seconds=POLL_SECONDS)


def assert_jumbo_frames_pass(hypervisor):
    assert ping(hypervisor, "-s8900", "-Mdo", seconds=POLL_SECONDS)


def raise_mtu(server, hypervisor, *more):
    hypervisor.ip("link set tap0 mtu 9000")
    server.ip("link set up0 mtu 9000", *more)


def frames_for_bulk_tcp(server, hypervisor):
    def received():
        return int(re.search(r"up0: +\d+ +(\d+)", server.run("cat /proc/net/dev").stdout)[1])

    listener = hypervisor.socket(socket.AF_INET6, socket.SOCK_STREAM)
    listener.settimeout(POLL_SECONDS)
    listener.bind(("::", 0))
    listener.listen()
    before = received()
    server.run(f"bash -c 'cat </dev/tcp/{CLIENT}%up0/{listener.getsockname()[1]} >/dev/null' &")
    connection, _ = listener.accept()
    with connection:
        connection.settimeout(POLL_SECONDS)
        connection.sendall(bytes(BULK_BYTES))
        connection.shutdown(socket.SHUT_WR)
        assert connection.recv(1) == b""
    return received() - before


def test_auto_costs_bulk_tcp_no_frames_and_native_does(server, hypervisor):
    bare = frames_for_bulk_tcp(server, hypervisor)
    assert bare < SEGMENTS / 10
    output = server.attach(interface="up0").stdout
    assert "in tc mode" in output and f"ethtool -K up0 {GRO} off" in output
    assert_answers_in_the_kernel(server, hypervisor)
    assert frames_for_bulk_tcp(server, hypervisor) < min(2 * bare, SEGMENTS / 10)

    assert f"{GRO} can't work" in server.attach("--mode native", "up0").stdout
    assert frames_for_bulk_tcp(server, hypervisor) > SEGMENTS
    server.run("nixdp detach up0")
    assert frames_for_bulk_tcp(server, hypervisor) < SEGMENTS / 10


def test_hardware_gro_comes_back_after_generic_mode(server):
    server.attach("--mode generic", "up0")
    assert not server.offload(GRO, "up0")
    server.run("nixdp detach up0")
    assert server.offload(GRO, "up0")


def test_jumbo_frames_pass_after_a_later_change_of_mtu(server, hypervisor):
    server.attach(interface="up0")
    raise_mtu(server, hypervisor)
    assert_jumbo_frames_pass(hypervisor)
    assert_answers_in_the_kernel(server, hypervisor)
    assert server.status("up0")["warnings"] == []
    server.run("nixdp detach up0")
    server.assert_nothing_attached("up0")


def test_with_the_offloads_off_auto_is_native_while_the_mtu_allows(kernel, server, hypervisor):
    """On newer kernels the driver serves any MTU with XDP."""
    server.run(f"ethtool -K up0 {GRO} off")
    server.ip("link add link up0 name vlan10 type vlan id 10")
    assert "answering in native mode" in server.attach(interface="up0").stdout
    assert_answers_in_the_kernel(server, hypervisor)

    raise_mtu(server, hypervisor, "link set vlan10 mtu 8000")
    server.wait_for_mode("tc" if limits_virtio_mtu_under_xdp(kernel) else "native", "up0")
    assert_jumbo_frames_pass(hypervisor)
    assert_answers_in_the_kernel(server, hypervisor)
    assert (server.link("up0")["mtu"], server.link("vlan10")["mtu"]) == (9000, 8000)
    assert server.status("up0")["warnings"] == []
    server.run("nixdp detach up0")
    server.assert_nothing_attached("up0")


@only_if(limits_virtio_mtu_under_xdp)
def test_native_mode_warns_of_the_mtu_and_detach_gives_the_remedy(server, hypervisor):
    server.attach("--mode native", "up0")
    raise_mtu(server, hypervisor)
    (warning,) = server.status("up0")["warnings"]
    assert "MTU of 9000" in warning and "--mode tc" in warning
    assert warning in server.attach("--mode native --check", "up0").stderr

    refused = server.run("nixdp detach up0", check=False)
    assert refused.returncode == 1 and "MTU too large" in refused.stderr
    assert_answers_in_the_kernel(server, hypervisor)
    assert "cannot remove the XDP program" in server.attach("--mode tc", "up0").stderr
    assert "cannot remove the XDP program" in server.status("up0")["warnings"][0]
    assert server.link("up0")["mtu"] == 9000

    server.run(re.search("'(ip link .*)'", refused.stderr)[1], "nixdp detach up0")
    server.assert_nothing_attached("up0")
