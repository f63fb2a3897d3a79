# SPDX-License-Identifier: MIT
"""A test that takes `guest` or `kernel` runs once for each kernel."""

import base64

import pytest

pytest.register_assert_rewrite("network")

import features  # noqa: E402
from guest import KERNELS, Guest, open_tap  # noqa: E402
from lib.lab import Lab  # noqa: E402
from network import Network, start_link  # noqa: E402

NICS = ("virtio-net-pci", "virtio-net-pci", "vmxnet3")


def pytest_configure(config):
    config.addinivalue_line("markers", "only_if(condition): the test is about the kernels for "
                                       "which condition(kernel) holds")


def pytest_terminal_summary(terminalreporter):
    absent = [condition.__name__ for condition in features.ALL if not any(map(condition, KERNELS))]
    terminalreporter.write_line(f"Kernels: {', '.join(KERNELS)}")
    if absent:
        terminalreporter.write_line(f"Not tested, for want of such a kernel: {', '.join(absent)}")


def pytest_collection_modifyitems(items):
    """Parametrising `kernel` anew for such tests would boot the guest anew."""
    items[:] = [item for item in items
                if all(mark.args[0](item.callspec.params["kernel"])
                       for mark in item.iter_markers("only_if"))]


# Each kernel stays with one of pytest's processes, so that it boots once. A lone one is for all.
@pytest.fixture(scope="session", params=[
    pytest.param(kernel, marks=[pytest.mark.xdist_group(kernel)] if len(KERNELS) > 1 else [])
    for kernel in KERNELS])
def kernel(request):
    return request.param


@pytest.fixture(scope="session")
def hypervisor(kernel):
    """A host outside the guest. Its tap0 leads to the one card that has receive offloads."""
    with Lab() as lab:
        yield lab.host("hypervisor")


@pytest.fixture(scope="session")
def guest(kernel, hypervisor):
    """Shared by all tests, so each removes what it makes."""
    with open_tap(hypervisor) as tap:
        with Guest(kernel, nics=NICS, tap=tap.fileno()) as running:
            yield running


@pytest.fixture
def cards(guest, server, client):
    """server eth0 (virtio-net) ---- QEMU's hub ---- eth0 (virtio-net) client
           eth2 (vmxnet3) ---------'
           up0 (virtio-net) ---- tap0 hypervisor
    """
    guest.run("""
        modprobe virtio_net
        ip link set eth2 netns server name up0
        modprobe vmxnet3
        ip link set eth0 netns server
        ip link set eth2 netns server
        ip link set eth1 netns client name eth0""")
    yield
    guest.run("rmmod virtio_net vmxnet3")


@pytest.fixture
def bpffs(guest):
    guest.run("mount -t bpf bpf /sys/fs/bpf")
    yield
    guest.run("umount --lazy /sys/fs/bpf")


@pytest.fixture
def share(guest):
    """Copies a file of this machine to the guest, and returns its path there."""
    def copy(path):
        guest.run(f"base64 -d >/tmp/{path.name} <<<{base64.b64encode(path.read_bytes()).decode()}")
        return f"/tmp/{path.name}"

    return copy


@pytest.fixture
def network(guest):
    with Network(guest) as made:
        yield made


@pytest.fixture
def server(network):
    return network.node("server")


@pytest.fixture
def client(network):
    return network.node("client")


@pytest.fixture
def veth(network, server, client):
    """server eth0 (fe80::1) ---- eth0 client (fe80::2)"""
    network.connect(server, client)
    start_link(server, client)


@pytest.fixture(params=["native", "generic"])
def xdp_mode(request):
    return request.param


@pytest.fixture(params=["native", "generic", "tc"])
def fast_mode(request):
    return request.param
