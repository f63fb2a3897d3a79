# SPDX-License-Identifier: MIT
"""Fixtures for tests on a real kernel. Most need only this network:

    server "web1"                        client "client"
    eth0  02:00:00:00:00:01  <- veth ->  eth0  02:00:00:00:00:02
          fe80::1                              fe80::2
"""

import shutil

import pytest

from lib.host import NIXDP
from lib.imitation import Imitation
from lib.lab import Lab
from lib.probe import Probe
from lib.responder import Responder


@pytest.fixture(params=["native", "generic", "tc", "none"])
def mode(request):
    return request.param


@pytest.fixture(params=["native", "tc"])
def hook(request):
    """A mode for each of the two programs."""
    return request.param


@pytest.fixture
def lab():
    with Lab() as lab:
        yield lab


@pytest.fixture
def ports(lab):
    """The server's port and the client's."""
    return lab.connect(lab.host("web1"), lab.host("client"))


@pytest.fixture
def server(ports):
    return ports[0].host


@pytest.fixture
def client(ports):
    return ports[1].host


@pytest.fixture
def probe(ports):
    return Probe(ports[1], target=ports[0])


@pytest.fixture
def responder(probe, mode):
    """nixdp on the server, in each mode. The test attaches it."""
    return Responder(probe, mode)


@pytest.fixture
def imitate(lab, ports):
    """Starts an imitation of a responder on the server."""
    return lambda *arguments: lab.enter_context(Imitation(ports[0], *arguments))


@pytest.fixture
def public_nixdp(lab):
    """A copy that any user can run, wherever the checkout is."""
    return shutil.copy(NIXDP, lab.run_directory / "nixdp-copy")


@pytest.fixture
def dual_stack(ports):
    """Adds 2001:db8::N/64 and 192.0.2.N/24 to the server (1) and the client (2)."""
    for number, port in enumerate(ports, 1):
        port.add_address(f"2001:db8::{number}/64", f"192.0.2.{number}/24")
