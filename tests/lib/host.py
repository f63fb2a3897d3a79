# SPDX-License-Identifier: MIT
"""A test host: its own network, host name, /etc and /sys, the same for every command."""

import contextlib
import ctypes
import json
import os
import socket
import subprocess
from collections import Counter
from pathlib import Path

from .wait import TIMEOUT, wait_until_equal

ROOT = Path(__file__).resolve().parents[2]
NIXDP = Path(os.environ.get("NIXDP", ROOT / "build/nixdp")).resolve()
SCRIPT = Path(__file__).with_name("host.sh")
AS_NOBODY = ("setpriv", "--reuid=65534", "--regid=65534", "--clear-groups")

CLONE_NEWNET = 0x40000000
LOCALHOST = "127.0.0.1 localhost\n::1 localhost\n"

_libc = ctypes.CDLL(None, use_errno=True)


def _enter_network(namespace):
    if _libc.setns(namespace.fileno(), CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "setns")


class Host:
    """Made by Lab.host(). `pid` names its namespaces, as in `ip link set eth0 netns PID`."""

    def __init__(self, name, run_directory, hosts=""):
        self.name = name
        self._children = []
        self._sockets = []
        self._shell = subprocess.Popen(
            ["unshare", "--net", "--uts", "--mount", "sh", SCRIPT, name, run_directory],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
        self.pid = self._shell.pid
        if self._shell.stdout.readline() != b"ready\n":
            self.close()
            raise RuntimeError("cannot make a test host: it takes root, namespaces and overlayfs")
        self.set_hosts(hosts)

    def close_sockets(self):
        for sock in self._sockets:
            sock.close()

    def close(self):
        self.close_sockets()
        if self._shell.returncode is None:
            self._shell.communicate()
        for child in self._children:
            with child:
                child.kill()

    # Commands

    def command(self, *argv, cwd=None):
        """The argument list that runs argv on this host. nsenter execs, so the pid is argv's."""
        return ["nsenter", f"--target={self.pid}", "--net", "--uts", "--mount", "--root",
                f"--wdns={cwd or os.getcwd()}", "--", *map(str, argv)]

    def run(self, *argv, check=True, cwd=None, **options):
        """Like subprocess.run(), capturing text. Unless check is false, it must exit 0."""
        options = {"capture_output": True, "text": True, "timeout": TIMEOUT, **options}
        result = subprocess.run(self.command(*argv, cwd=cwd), **options)
        assert not check or result.returncode == 0, (
            f"{argv} exited {result.returncode} on {self.name}:\n{result.stdout}{result.stderr}")
        return result

    def spawn(self, *argv, cwd=None, **options):
        """Like subprocess.Popen(), with text pipes. The process ends with the host at latest."""
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
        self._children.append(subprocess.Popen(self.command(*argv, cwd=cwd), **options))
        return self._children[-1]

    def ip(self, *lines):
        """Runs each line as an `ip` command, all in one process, and returns the output."""
        return self.run("ip", "-batch", "-", input="\n".join(lines) + "\n").stdout

    def link(self, interface):
        """What `ip -details link show` says."""
        return json.loads(self.run("ip", "-json", "-details", "link", "show", interface).stdout)[0]

    def processes(self):
        """The pids of the live processes in this host's network namespace."""
        ours = os.readlink(f"/proc/{self.pid}/ns/net")
        found = set()
        for process in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                if os.readlink(process / "ns/net") == ours:
                    found.add(int(process.name))
        return found - {self.pid, os.getpid()}

    # Files and settings

    def path(self, path):
        """An absolute path as this host sees it. Only /etc and /run are not the machine's."""
        return Path(f"/proc/{self.pid}/root{path}")

    def set_hosts(self, text):
        self.path("/etc/hosts").write_text(LOCALHOST + text)

    def set_hostname(self, name):
        """Takes any text, also what hostname(1) refuses."""
        self.run("tee", "/proc/sys/kernel/hostname", input=name + "\n")

    def sysctl(self, key, value):
        """Sets a network setting, such as net/ipv6/conf/eth0/forwarding."""
        assert key.startswith("net/"), "other settings belong to the whole machine"
        with self.network():
            Path("/proc/sys", key).write_text(str(value))

    # Sockets

    @contextlib.contextmanager
    def network(self):
        """Puts the calling thread in this host's network namespace. Sockets made there stay."""
        with open("/proc/thread-self/ns/net") as home, open(f"/proc/{self.pid}/ns/net") as there:
            _enter_network(there)
            try:
                yield
            finally:
                _enter_network(home)

    def socket(self, *arguments):
        """A socket on this host, which is closed with it."""
        with self.network():
            self._sockets.append(socket.socket(*arguments))
        self._sockets[-1].settimeout(TIMEOUT)
        return self._sockets[-1]

    def snmp6(self, counter):
        lines = Path(f"/proc/{self.pid}/net/snmp6").read_text().splitlines()
        return int(dict(map(str.split, lines)).get(counter, 0))

    def queries_seen_by_stack(self):
        """A query that XDP answers or drops is not among these."""
        return self.snmp6("Icmp6InType139")

    def domain_requests_seen(self):
        """The same for RFC 1788. The file has lines of names, each followed by one of values."""
        lines = Path(f"/proc/{self.pid}/net/snmp").read_text().splitlines()
        words = [line.split() for line in lines if line.startswith("IcmpMsg:")]
        counters = dict(zip(sum(words[::2], []), sum(words[1::2], [])))
        return int(counters.get("InType37", 0))

    # nixdp

    def nixdp(self, *arguments, **options):
        return self.run(NIXDP, *arguments, **options)

    def attach(self, *options, interface="eth0", **run_options):
        return self.nixdp("attach", interface, *options, **run_options)

    def status(self, interface="eth0"):
        """Works on an unhealthy instance too."""
        result = self.nixdp("status", interface, "--json", check=False)
        assert result.stdout.strip() not in ("", "[]"), result.stderr
        return json.loads(result.stdout)[0]

    def served(self):
        """The status of each link that is attached, by name."""
        statuses = json.loads(self.nixdp("status", "--json", check=False).stdout)
        return {status["interface"]: status for status in statuses}

    def stats(self, interface="eth0"):
        return json.loads(self.nixdp("stats", interface, "--json").stdout)[0]

    def counters(self, interface="eth0"):
        """The counters that are not zero, under keys such as "xdp.noop.answered"."""
        stats = self.stats(interface)
        return Counter({f"{path}.{kind}.{outcome}": count
                        for path in ("xdp", "control")
                        for kind, outcomes in stats[path].items()
                        for outcome, count in outcomes.items() if count})

    @contextlib.contextmanager
    def counting(self, expected, interface="eth0"):
        """Asserts that the block moves exactly these counters, waiting for them if need be."""
        before = self.counters(interface)
        yield
        wait_until_equal(lambda: dict(self.counters(interface) - before), dict(+Counter(expected)))
