# SPDX-License-Identifier: MIT
"""A test that takes `guest` or `kernel` runs once for each kernel."""

import pytest

pytest.register_assert_rewrite("network")

from guest import KERNELS, Guest  # noqa: E402
from network import Network, start_link  # noqa: E402

NICS = ("virtio-net-pci", "virtio-net-pci", "vmxnet3")


def pytest_configure(config):
    config.addinivalue_line("markers", "only_on(kernel): the test is about that kernel alone")


def pytest_collection_modifyitems(items):
    """Parametrising `kernel` anew for such tests would boot the guest anew."""
    items[:] = [item for item in items
                if all(mark.args[0] == item.callspec.params["kernel"]
                       for mark in item.iter_markers("only_on"))]


@pytest.fixture(scope="session", params=[
    pytest.param(kernel, marks=pytest.mark.xdist_group(kernel)) for kernel in KERNELS])
def kernel(request):
    return request.param


@pytest.fixture(scope="session")
def guest(kernel):
    """Shared by all tests, so each removes what it makes."""
    with Guest(kernel, nics=NICS) as running:
        yield running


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
