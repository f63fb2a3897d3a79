# SPDX-License-Identifier: MIT
"""A guest of each other architecture, on each of its kernels.

    server eth0 (virtio-net, fe80::1) ---- tap0 (fe80::2) hypervisor, on this machine
"""

import pytest

from lib.lab import Lab, Port
from lib.probe import Probe
from lib.wait import wait_for
from vm.guest import BUILD, Guest, Machine, kernels_in, open_tap
from vm.network import CLIENT, POLL_SECONDS, SERVER, SERVER_GLOBAL, SERVER_IPV4, Network

SERVER_MAC, CLIENT_MAC = "02:a1:b2:c3:d4:e5", "06:17:28:39:4a:5b"


def machine(architecture, qemu, board, cpu):
    build = BUILD / "ports" / architecture
    return Machine(qemu, board, "ttyAMA0", build / "system", build, cpu)


MACHINES = {"arm64": machine("arm64", "qemu-system-aarch64", "virt", "cortex-a72"),
            "armhf": machine("armhf", "qemu-system-arm", "virt,highmem=off", "cortex-a15")}


# An architecture without a kernel fails, where an empty list would leave it out.
@pytest.fixture(scope="session", params=[
    pytest.param((name, kernel), id=f"{name}-{kernel}",
                 marks=pytest.mark.xdist_group(f"{name}-{kernel}"))
    for name, each in MACHINES.items() for kernel in kernels_in(each.build) or ["none"]])
def port(request):
    return request.param


@pytest.fixture(scope="session")
def hypervisor(port):
    with Lab() as lab:
        yield lab.host("hypervisor")


@pytest.fixture(scope="session")
def guest(port, hypervisor):
    architecture, kernel = port
    with open_tap(hypervisor) as tap:
        with Guest(kernel, tap=tap.fileno(), machine=MACHINES[architecture]) as running:
            yield running


@pytest.fixture(scope="session")
def connected(guest, hypervisor):
    with Network(guest) as network:
        server = network.node("server")
        guest.run(f"modprobe virtio_net; ip link set eth0 netns server address {SERVER_MAC}")
        server.bring_up("eth0", SERVER, SERVER_GLOBAL, SERVER_IPV4)
        hypervisor.ip(f"link set tap0 address {CLIENT_MAC} addrgenmode none", "link set tap0 up",
                      f"address add {CLIENT}/64 dev tap0 nodad")
        wait_for(lambda: not hypervisor.run("ping", "-c1", "-W1", f"{SERVER}%tap0",
                                            check=False).returncode, "the guest", POLL_SECONDS)
        yield server


@pytest.fixture
def server(connected):
    yield connected
    connected.run("nixdp detach --all")
    connected.assert_nothing_attached()


@pytest.fixture
def probe(server, hypervisor):
    probe = Probe(Port(hypervisor, "tap0", CLIENT_MAC, CLIENT),
                  Port(None, "eth0", SERVER_MAC, SERVER))
    yield probe
    probe.socket.close()
