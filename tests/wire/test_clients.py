# SPDX-License-Identifier: MIT
"""Stock clients read the answers: ping, ni6, thc-ipv6, and the decoders tshark and Scapy."""

import re
import subprocess

import pytest
from scapy.layers.inet6 import ICMPv6NIReplyName
from scapy.layers.l2 import Ether
from scapy.utils import wrpcap

from lib.frames import NAME
from lib.responder import By
from lib.wait import TIMEOUT, wait_for

TARGET = "fe80::1%eth0"


@pytest.fixture(autouse=True)
def attached(responder, dual_stack):
    responder.attach("--name", "web1.example.org", "--name", "www.example.org")


def ping(client, options, target=TARGET):
    """The items that `ping -N` prints for the reply."""
    arguments = [word for option in options.split() for word in ("-N", option)]
    output = client.run("ping", "-n", "-c1", f"-W{TIMEOUT}", *arguments, target).stdout
    return set(re.search(r"bytes from \S+: *(.*); seq=1", output)[1].split(", ")) - {""}


NAMES = {"web1.example.org.", "www.example.org."}


def test_ping_gets_its_answers_from_xdp(responder, client):
    with responder.expecting({"name.answered": 2, "ipv6.answered": 3, "ipv4.answered": 1}, By.XDP):
        assert ping(client, "name") == NAMES
        assert ping(client, "name subject-ipv4=192.0.2.1") == NAMES
        assert ping(client, "ipv6") == set()
        assert ping(client, "ipv6-global") == {"2001:db8::1"}
        assert ping(client, "ipv6-all ipv6-linklocal ipv6-compatible") == {"fe80::1",
                                                                           "::ffff:192.0.2.1"}
        assert ping(client, "ipv4") == {"192.0.2.1"}


def test_ping_asks_by_name_and_by_multicast(responder, client):
    with responder.expecting({"name.answered": 2, "ipv4.answered": 2}, By.CONTROL):
        assert ping(client, "name", "ff02::1%eth0") == NAMES
        assert ping(client, "name subject-name=WWW") == NAMES
        assert ping(client, "ipv4 subject-fqdn=web1.example.org") == {"192.0.2.1"}
        assert ping(client, "ipv4 subject-name=web1", "ff02::2:81d1:c295%eth0") == {"192.0.2.1"}


def test_ping_shows_a_refusal(client):
    assert ping(client, "name", "2001:db8::1") == {"refused"}


def printed(client, command, *expected):
    """Waits for a client to print all this. These wait only briefly for replies, so it retries."""
    def attempt():
        output = client.run(*command.split()).stdout
        return all(text in output for text in expected)

    wait_for(attempt, f"`{command}` to print {expected}")


def test_ni6(responder, client):
    """Version 2.0 byte-swaps the flags of a Node Addresses query, so it can ask for no scope."""
    ni6 = f"ni6 -i eth0 -S 02:00:00:00:00:02 -D {responder.port.mac} -s fe80::2 -d fe80::1"
    printed(client, f"{ni6} -q 2 -6 fe80::1", "web1.example.org. (TTL: 0)",
            "www.example.org. (TTL: 0)")
    printed(client, f"{ni6} -q 0", "Code: 0 (Successful reply)")
    assert (responder.host.queries_seen_by_stack() == 0) == (responder.mode != "none")
    printed(client, f"{ni6} -q 2 -n www -e -u 8", "web1.example.org. (TTL: 0)")


def test_thc_node_query6(responder, client):
    printed(client, "atk6-node_query6 eth0 fe80::1",
            "DNS result: web1.example.org\n", " 2001:db8::1\n", " fe80::1\n", " 192.0.2.1\n")
    path = "control" if responder.mode == "none" else "xdp"
    assert {f"{path}.name.answered", f"{path}.ipv4.answered"} <= set(responder.host.counters())


def test_tshark_and_scapy_decode_two_names_in_one_domain(probe, tmp_path):
    reply = Ether(probe.ask(probe.query(NAME)).frame)
    assert reply[ICMPv6NIReplyName].data == [0, b"web1.example.org", b"www.example.org"]
    wrpcap(str(tmp_path / "reply.pcap"), reply)
    fields = subprocess.run(["tshark", "-n", "-r", tmp_path / "reply.pcap", "-Tfields",
                             "-eicmpv6.ni.reply.node_name", "-e_ws.malformed", "-e_ws.expert"],
                            capture_output=True, text=True, check=True, timeout=TIMEOUT).stdout
    assert fields == "web1.example.org,www.example.org\t\t\n"
