# SPDX-License-Identifier: MIT
"""Tunnels. Attaching is slow here, so each test has many at once."""

import json

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether

from lib import frames
from lib.frames import DomainName, NodeInfo, dns_name, ttl
from network import CLIENT, CLIENT_IPV4, NAME, REPLY_SECONDS, SERVER, SERVER_IPV4

# A name, the IP version outside and those inside, and what `ip link add` takes after "type".
TUNNELS = [
    ("sit", 4, (6,), "sit"),
    ("sit-any", 4, (4, 6), "sit mode any ttl inherit tos inherit"),
    ("sit-fou", 4, (6,), "sit encap fou encap-sport auto encap-dport 5555"),
    ("ipip", 4, (4,), "ipip"),
    ("gre", 4, (4, 6), "gre key 5 csum ttl 9 tos inherit"),
    ("ip6gre", 6, (4, 6), "ip6gre"),
    ("ip6gre-key", 6, (4, 6), "ip6gre key 5 csum tclass inherit flowlabel inherit fwmark inherit"),
    ("ip6gre-vrf", 6, (4, 6), "ip6gre dev eth0"),
    ("ip6tnl", 6, (4, 6), "ip6tnl mode any"),
    ("wireguard", 4, (4, 6), "wireguard"),
]
WIREGUARD_PORT, WIREGUARD_OVERHEAD, WIREGUARD_BLOCK = 51820, 32, 16

NO_REMOTE, EXTERNAL, UNKNOWN = "no fixed unicast remote", "is external", "this kind of link"
INHERITED = "a tunnel below"
ENDS = f"local {SERVER_IPV4} remote {CLIENT_IPV4}"
LEFT_TO_THE_STACK = {
    "sit": (NO_REMOTE, f"sit local {SERVER_IPV4}"),
    "isatap": ("is ISATAP", f"sit isatap local {SERVER_IPV4} remote 192.0.2.9"),
    "gre": (NO_REMOTE, f"gre local {SERVER_IPV4}"),
    "gre-group": (NO_REMOTE, f"gre local {SERVER_IPV4} remote 239.0.0.1 dev eth0"),
    "gre-ext": (EXTERNAL, "gre external"),
    "ip6gre": (NO_REMOTE, "ip6gre local 2001:db8::1"),
    "ip6gre-ext": (EXTERNAL, "ip6gre external"),
    "ip6tnl-ext": (EXTERNAL, "ip6tnl external"),
    "gretap": (NO_REMOTE, f"gretap local {SERVER_IPV4}"),
    "gretap-ext": (EXTERNAL, "gretap external"),
    "ip6gretap": (NO_REMOTE, "ip6gretap local 2001:db8::7"),
    "erspan-ext": (EXTERNAL, "erspan external"),
    "geneve-ext": (EXTERNAL, "geneve external"),
    "vxlan-ext": (EXTERNAL, "vxlan dstport 4789 external"),
    "vxlan-gpe": (UNKNOWN, "vxlan dstport 4790 external gpe"),
    "bond": (INHERITED, "bond"),
    "vlan": (INHERITED, "vlan id 5"),
    "vti": (UNKNOWN, f"vti {ENDS} key 1"),
    "xfrm": (UNKNOWN, "xfrm dev eth0 if_id 1"),
}


@pytest.fixture(autouse=True)
def no_fallback_tunnels(guest):
    """The modules stay loaded, and would put a sit0 and the like in every later namespace."""
    guest.write("/proc/sys/net/core/fb_tunnels_only_for_init_net", "2")


def outer_address(version, number, end):
    return f"198.18.{number}.{end}" if version == 4 else f"2001:db8:{number + 1}::{end}"


def make_tunnels(node, end, other_end):
    lines = ["fou add port 5555 ipproto 41"]
    for number, (name, version, _, kind) in enumerate(TUNNELS):
        local, remote = (outer_address(version, number, each) for each in (end, other_end))
        ends = "" if kind == "wireguard" else f"local {local} remote {remote}"
        lines += [f"address add {local}/{24 if version == 4 else 64} dev eth0",
                  f"link add vpn-{name} type {kind} {ends}"]
    lines += ["link add blue up type vrf table 10", "link set vpn-ip6gre-vrf master blue"]
    for number, (name, *_) in enumerate(TUNNELS):
        lines += [f"link set vpn-{name} up", f"address add fe80::{end}/64 dev vpn-{name}",
                  f"address add 10.0.{number}.{end}/24 dev vpn-{name}"]
    node.guest.run("modprobe fou")
    node.ip(*lines)


def pair_wireguard(server, client):
    """The server's other peer gets whatever is not addressed to the client."""
    number = len(TUNNELS) - 1
    setting = f"wg set vpn-wireguard listen-port {WIREGUARD_PORT} private-key"
    server.guest.run("for key in /tmp/{a,b,c}; do wg genkey | tee $key | wg pubkey >$key.pub; done")
    server.run(f"{setting} /tmp/a peer $(</tmp/b.pub) allowed-ips {CLIENT},10.0.{number}.2 "
               f"peer $(</tmp/c.pub) allowed-ips ::/0,0.0.0.0/0 endpoint {CLIENT_IPV4}:9")
    client.run(f"{setting} /tmp/b peer $(</tmp/a.pub) allowed-ips ::/0,0.0.0.0/0 "
               f"endpoint {outer_address(4, number, 1)}:{WIREGUARD_PORT}")


def exchanges():
    """(interface, query, reply). The queries' class, label and hop limit must not carry over."""
    for number, (name, _, versions, _) in enumerate(TUNNELS):
        if 6 in versions:
            asking = IPv6(src=CLIENT, dst=SERVER, tc=0x28, fl=77, hlim=5)
            telling = IPv6(src=SERVER, dst=CLIENT)
            # One reply is longer than its query, and one shorter.
            for qtype, data in (frames.NAME, ttl() + dns_name(NAME)), (frames.IPV6, b""):
                query = frames.query(qtype, SERVER)
                yield f"vpn-{name}", asking / query, telling / NodeInfo(
                    type=frames.REPLY, qtype=qtype, nonce=query.nonce, data=data)
        if 4 in versions:
            ours, theirs = f"10.0.{number}.1", f"10.0.{number}.2"
            asking = IP(src=theirs, dst=ours, tos=0x28, ttl=5)
            telling = IP(src=ours, dst=theirs, id=0, flags="DF")
            yield f"vpn-{name}", asking / DomainName(sequence=1), telling / DomainName(
                type=frames.DOMAIN_REPLY, sequence=1, data=ttl() + dns_name(NAME))


def on_the_wire(interface, reply, seen):
    """The frame that carried a reply, without what differs from one packet to the next."""
    if interface == "vpn-wireguard":
        size = WIREGUARD_OVERHEAD + len(reply) + -len(reply) % WIREGUARD_BLOCK
        (frame,) = [frame for frame in map(Ether, seen)
                    if UDP in frame and len(frame[UDP].payload) == size]
        frame[UDP].chksum = 0
        frame[UDP].remove_payload()
    else:
        (frame,) = [Ether(frame) for frame in seen if frame.endswith(reply)]
    if isinstance(frame.payload, IP):
        frame.payload.id = frame.payload.chksum = 0
    return bytes(frame).hex()


def ask_all(client, cases):
    """Checks each reply, and returns the frames that carried them."""
    requests = " ".join(f"{interface}={bytes(query).hex()}" for interface, query, _ in cases)
    lines = client.run(f"python3 -IS tests/vm/exchange.py eth0 {REPLY_SECONDS} {requests}").stdout
    carriers = []
    for (interface, _, expected), line in zip(cases, lines.splitlines(), strict=True):
        reply, *seen = map(bytes.fromhex, line.split())
        assert reply.hex() == bytes(expected).hex(), interface
        carriers.append((interface, on_the_wire(interface, reply, seen)))
    return carriers


def report(server, command):
    entries = json.loads(server.run(f"nixdp {command} --json", check=False).stdout)
    return {entry["interface"]: entry for entry in entries}


def test_replies_take_the_way_of_the_stacks(server, client, veth):
    make_tunnels(server, 1, 2)
    make_tunnels(client, 2, 1)
    pair_wireguard(server, client)
    # A firewall's mark on the query is not on the stack's reply, and so must not be on ours.
    server.run("tc -batch - <<<'qdisc add dev eth0 clsact\n"
               "filter add dev eth0 ingress protocol all flower action skbedit mark 7\n"
               "filter add dev eth0 egress protocol all handle 7 fw action drop'")
    cases = list(exchanges())

    server.attach("--icmp4 --mode none", "'vpn-*'")
    expected = ask_all(client, cases)
    server.attach("--icmp4", "'vpn-*'")
    assert ask_all(client, cases) == expected

    assert {entry["mode"] for entry in report(server, "status").values()} == {"tc"}
    for interface, stats in report(server, "stats").items():
        asked = sum(case[0] == interface for case in cases)
        assert [sum(kind["answered"] for kind in stats[path].values())
                for path in ("control", "xdp")] == [asked, asked], interface


def test_other_tunnels_are_left_to_the_stack(server, client, veth):
    server.ip(*(f"link add vpn-{name} {'link vpn-bond' * (name == 'vlan')} type {kind}"
                for name, (_, kind) in LEFT_TO_THE_STACK.items()),
              "link add port type geneve dstport 6082 external", "link set port master vpn-bond",
              "link set vpn-sit up", f"address add {SERVER}/64 dev vpn-sit",
              f"route add {CLIENT} via ::{CLIENT_IPV4} dev vpn-sit onlink")
    client.ip(f"link add vpn type sit local {CLIENT_IPV4} remote {SERVER_IPV4}")
    client.bring_up("vpn", CLIENT)
    refusal = server.attach("--mode tc", "vpn-sit", check=False)
    assert refusal.returncode == 1 and NO_REMOTE in refusal.stderr

    server.attach(interface="'vpn-*'")
    statuses = report(server, "status")
    for name, (reason, _) in LEFT_TO_THE_STACK.items():
        status = statuses[f"vpn-{name}"]
        assert status["mode"] == "none" and reason in status["mode_reason"], name
    assert client.ask("name", f"{SERVER}%vpn") == NAME


def test_tunnels_with_an_ethernet_header_and_macsec(server, client, veth):
    key = "00" * 16
    for node, end, other_end in (server, 1, 2), (client, 2, 1):
        ends = f"local 192.0.2.{end} remote 192.0.2.{other_end}"
        kinds = {"gretap": f"type gretap {ends}",
                 "erspan": f"type erspan {ends} seq key 7 erspan_ver 1 erspan 1",
                 "ip6gretap": f"type ip6gretap local 2001:db8:1::{end} "
                              f"remote 2001:db8:1::{other_end}",
                 "geneve": f"type geneve id 5 remote 192.0.2.{other_end}",
                 "macsec": f"link eth0 type macsec sci {end} encrypt on"}
        node.ip(f"address add 2001:db8:1::{end}/64 dev eth0",
                *(line for name, kind in kinds.items() for line in (
                    f"link add vpn-{name} {kind}", f"link set vpn-{name} up",
                    f"address add fe80::{end}/64 dev vpn-{name}")),
                f"macsec add vpn-macsec tx sa 0 pn 1 on key 0{end} {key}",
                f"macsec add vpn-macsec rx sci {other_end}",
                f"macsec add vpn-macsec rx sci {other_end} sa 0 pn 1 on key 0{other_end} {key}")
    server.attach(interface="'vpn-*' eth0")
    for name in kinds:
        assert client.ask("name", f"{SERVER}%vpn-{name}") == NAME, name
    assert {interface: stats["xdp"]["name"]["answered"]
            for interface, stats in report(server, "stats").items()} == {
                "eth0": 0, **{f"vpn-{name}": 1 for name in kinds}}
    assert "MACsec" in server.status()["mode_reason"]


def test_a_query_that_came_through_ipsec_is_answered_through_it(server, client, veth):
    """Once decrypted it passes the tc hook again, and the client accepts no reply in the clear."""
    hosts = {1: "2001:db8:7::1", 2: "2001:db8:7::2"}
    for node, end, other_end in (server, 1, 2), (client, 2, 1):
        lines = [f"address add {hosts[end]}/64 dev eth0"]
        for direction, source, target in ("out", end, other_end), ("in", other_end, end):
            tunnel = f"src 192.0.2.{source} dst 192.0.2.{target} proto esp"
            lines += [f"xfrm state add {tunnel} spi {source} mode tunnel flag af-unspec "
                      f"aead rfc4106(gcm(aes)) 0x{'01' * 20} 128",
                      *(f"xfrm policy add src {hosts[source]} dst {hosts[target]} proto 58 "
                        f"type {kind} dir {direction} tmpl {tunnel} mode tunnel"
                        for kind in (frames.QUERY, frames.REPLY))]
        node.ip(*lines)
    server.attach("--allow 2001:db8:7::/64")
    with server.answering({"control": 1}):
        assert client.ask("name", hosts[1]) == NAME
    assert server.counters()["xdp.name.passed"] == 1


def test_the_mode_follows_the_remote(server, client, veth):
    client.ip("address add 2001:db8::2/64 dev eth0")
    for node, ours, theirs in (server, 1, 2), (client, 2, 1):
        node.ip(f"link add vpn up type ip6tnl local 2001:db8::{ours} remote 2001:db8::{theirs}",
                f"address add fe80::{ours}/64 dev vpn")
    server.attach(interface="vpn")
    server.ip("link set vpn type ip6tnl remote any")
    server.wait_for_mode("none", "vpn")
    server.ip("link set vpn type ip6tnl remote 2001:db8::2")
    server.wait_for_mode("tc", "vpn")
    with server.answering({"xdp": 1}, "vpn"):
        assert client.ask("name", f"{SERVER}%vpn") == NAME

    server.attach("--mode tc", "vpn")
    server.ip("link set vpn type ip6tnl remote any")
    server.wait_until(lambda: server.status("vpn")["fast_path"], "paused")
