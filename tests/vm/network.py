# SPDX-License-Identifier: MIT
"""Network namespaces in a guest, questioned with ping."""

import contextlib
import itertools
import json
import re
import shlex
from collections import Counter

from lib.wait import wait_until_equal

NAME = "web1.example.org"
SERVER, CLIENT = "fe80::1", "fe80::2"
SERVER_GLOBAL = "2001:db8::1"
SERVER_IPV4, CLIENT_IPV4 = "192.0.2.1", "192.0.2.2"

REPLY_SECONDS = 20
# By the guest's clock, which a busy host does not hurry. A reply takes a few milliseconds.
SILENCE_SECONDS = 0.2
# By the host's clock. Only a failing test waits this long.
POLL_SECONDS = 90

PING_REPLY = re.compile(r"^\d+ bytes from \S+: +(.*); seq=", re.MULTILINE)


class Node:
    """A network namespace. Unlike `ip netns exec`, its commands see the guest's bpffs."""

    def __init__(self, guest, name):
        self.guest = guest
        self.name = name

    def run(self, *commands, **options):
        """Each is one program, with its arguments and redirections."""
        return self.guest.run("\n".join(f"nsenter --net=/run/netns/{self.name} {command}"
                                        for command in commands), **options)

    def ip(self, *lines):
        self.run("ip -batch - <<<" + shlex.quote("\n".join(lines)))

    def link(self, interface="eth0"):
        return json.loads(self.run(f"ip -json -details link show {interface}").stdout)[0]

    def bring_up(self, interface, *addresses):
        self.ip(f"link set {interface} up",
                *(f"address add {address}/{64 if ':' in address else 24} dev {interface}"
                  for address in addresses))

    def load_xdp(self, path, interface="eth0"):
        """`ip` mounts a bpffs on the way, which other tests must not find."""
        self.run(f"unshare --mount ip link set {interface} xdpdrv object {path} section xdp")

    def offload(self, name, interface="eth0"):
        """Whether it is on."""
        listing = json.loads(self.run(f"ethtool --json --show-features {interface}").stdout)
        return listing[0][name]["active"]

    def wait_for_carrier(self, interface="eth0"):
        self.wait_until(lambda: self.link(interface)["operstate"], "UP")

    def wait_until(self, read, expected):
        wait_until_equal(read, expected, POLL_SECONDS)

    def snmp6(self, counter, interface):
        lines = self.run(f"cat /proc/net/dev_snmp6/{interface}").stdout.splitlines()
        return int(dict(map(str.split, lines)).get(counter, 0))

    # As a client

    def ask(self, question, target=f"{SERVER}%eth0", options="", seconds=REPLY_SECONDS):
        """What `ping -N question` prints of the reply, or None if there is none."""
        result = self.run(f"ping -6 -n -c 1 -W {seconds} -N {question} {options} {target}",
                          check=False)
        assert "1 packets transmitted" in result.stdout, result.stderr
        reply = PING_REPLY.search(result.stdout)
        return reply and reply[1].rstrip(".")

    def is_ignored(self, question, target=f"{SERVER}%eth0", options=""):
        return self.ask(question, target, options, SILENCE_SECONDS) is None

    def echo(self, target=f"{SERVER}%eth0"):
        """Ordinary traffic must get through. It also fills both neighbour tables."""
        self.run(f"ping -n -c 1 -w {REPLY_SECONDS} {target}")

    # As a server

    def attach(self, options="", interface="eth0", name=NAME, **run_options):
        return self.run(f"nixdp attach {interface} --name {name} {options}", **run_options)

    def status(self, interface="eth0"):
        return json.loads(self.run(f"nixdp status {interface} --json", check=False).stdout)[0]

    def counters(self, interface="eth0"):
        """The counters that are not zero, under keys such as "xdp.noop.answered"."""
        stats = json.loads(self.run(f"nixdp stats {interface} --json").stdout)[0]
        return +Counter({f"{path}.{kind}.{outcome}": count
                         for path in ("xdp", "control")
                         for kind, outcomes in stats[path].items()
                         for outcome, count in outcomes.items()})

    @contextlib.contextmanager
    def answering(self, expected, interface="eth0"):
        """Asserts how many replies the block gets from each path, as in {"xdp": 1}."""
        def answers():
            counts = Counter()
            for key, count in self.counters(interface).items():
                if key.endswith(".answered"):
                    counts[key.partition(".")[0]] += count
            return counts

        before = answers()
        yield
        self.wait_until(lambda: dict(answers() - before), expected)

    def kill_responder(self, interface="eth0"):
        status = self.status(interface)
        self.guest.run(f"kill -KILL {status['supervisor_pid']} {status['worker_pid']}")
        self.wait_until(lambda: self.status(interface)["health"], "dead")

    def wait_for_mode(self, mode, interface="eth0"):
        self.wait_until(lambda: self.status(interface).get("mode"), mode)

    def assert_nothing_attached(self, interface="eth0"):
        assert "xdp" not in self.link(interface)
        assert "clsact" not in self.run(f"tc qdisc show dev {interface}").stdout
        assert json.loads(self.run("nixdp status --json").stdout) == []


class Network(contextlib.ExitStack):
    """Leaving the `with` block removes every node, and ends its processes."""

    def __init__(self, guest):
        super().__init__()
        self.guest = guest
        self._indexes = itertools.count(100)

    def node(self, name):
        node = Node(self.guest, name)
        self.guest.run(f"ip netns add {name}")
        self.callback(self.guest.run, f"""
            kill -KILL $(ip netns pids {name}) || true
            ip netns delete {name}""")
        # Addresses are usable at once, and there are none but those that the test adds.
        node.run("sysctl net.ipv6.conf.default.{accept_dad=0,addr_gen_mode=1}")
        return node

    def connect(self, server, client, name="eth0"):
        """A veth pair, left down. Native XDP_TX reaches the client only if it has GRO on."""
        # If both ends had one index, the kernel would take a second to notice their carrier.
        server.ip(f"link add {name} index {next(self._indexes)} type veth "
                  f"peer name {name} index {next(self._indexes)} netns {client.name}")
        client.run(f"ethtool --features {name} gro on")


def start_link(server, client, interface="eth0"):
    """Gives both ends their usual addresses, and returns once they reach each other."""
    server.bring_up(interface, SERVER, SERVER_GLOBAL, SERVER_IPV4)
    client.bring_up(interface, CLIENT, CLIENT_IPV4)
    server.wait_for_carrier(interface)
    client.wait_for_carrier(interface)
    client.echo(f"{SERVER}%{interface}")


def start_vlan(owner, client, parent="eth0"):
    """The client gets a vlan10 on `parent`, to match the one that the owner has."""
    owner.bring_up("vlan10", SERVER)
    client.ip(f"link add link {parent} name vlan10 type vlan id 10")
    client.bring_up("vlan10", CLIENT)
    client.echo(f"{SERVER}%vlan10")


def assert_answers(server, client, path, interface="eth0"):
    """All three questions get the right answer, from `path`: "xdp" or "control"."""
    target = f"{SERVER}%{interface}"
    seen = server.snmp6("Icmp6InType139", interface)
    with server.answering({path: 3}, interface):
        assert client.ask("name", target) == NAME
        assert client.ask("ipv6-global", target) == SERVER_GLOBAL
        assert client.ask("ipv4", target) == SERVER_IPV4
    assert server.snmp6("Icmp6InType139", interface) - seen == (0 if path == "xdp" else 3)
