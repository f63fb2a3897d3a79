# SPDX-License-Identifier: MIT
"""A running responder as the system sees it: processes, files and the hooks."""

import contextlib
import os
import signal
import socket
import sys
from pathlib import Path

from .frames import NAME, dns_name, ttl
from .hooks import qdiscs, tc_programs
from .probe import reply_to
from .wait import wait_for, wait_until_equal

SO_NETNS_COOKIE = 71


def process_status(pid):
    """The fields of /proc/PID/status."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return {key: value.strip() for key, value in (line.split(":", 1) for line in lines)}


def pids(host, interface="eth0"):
    status = host.status(interface)
    return {"supervisor": status["supervisor_pid"], "worker": status["worker_pid"]}


def read_each(keys, read):
    """read(key) by key, but for any process or descriptor that is gone before it is read."""
    found = {}
    for key in keys:
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            found[key] = read(key)
    return found


def open_files(pid):
    """(descriptor, target) for each."""
    targets = read_each(Path(f"/proc/{pid}/fd").iterdir(), os.readlink)
    return {(path.name, target) for path, target in targets.items()}


def children(host, parent):
    return [pid for pid, status in read_each(host.processes(), process_status).items()
            if status["PPid"] == str(parent)]


def lasting_descriptors(host, pid):
    """How many outlast a request. A command's connection closes only after the command ends."""
    before = open_files(pid)
    host.status()
    return len(before & open_files(pid))


def send_signal(number, *processes):
    for pid in processes:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, number)


@contextlib.contextmanager
def stopped(pid):
    send_signal(signal.SIGSTOP, pid)
    wait_for(lambda: process_status(pid)["State"].startswith("T"), "the process to stop")
    try:
        yield
    finally:
        send_signal(signal.SIGCONT, pid)


def xdp_program_id(host, interface="eth0"):
    """Of whatever XDP program the interface has, or None."""
    return host.link(interface).get("xdp", {}).get("prog", {}).get("id")


def program_id(host, interface="eth0"):
    """Of the last program at either hook, or None."""
    return [xdp_program_id(host, interface), *tc_programs(host, interface)][-1]


def run_time_files(host):
    return sorted(host.path("/run/nixdp").glob("*"))


def run_time_file(host, suffix, interface="eth0"):
    with host.network():
        index = socket.if_nametoindex(interface)
        with socket.socket(socket.AF_UNIX) as any_socket:
            cookie = any_socket.getsockopt(socket.SOL_SOCKET, SO_NETNS_COOKIE, 8)
    return host.path(f"/run/nixdp/{int.from_bytes(cookie, sys.byteorder)}-{index}.{suffix}")


def wait_until_served(host, *interfaces, inactive=()):
    """Exactly these are healthy, and those attached but inactive."""
    wait_until_equal(lambda: {name: status["health"] for name, status in host.served().items()},
                     dict.fromkeys(interfaces, "ok") | dict.fromkeys(inactive, "inactive"))


def assert_nothing_left(host, interface="eth0"):
    wait_until_equal(host.processes, set())
    assert run_time_files(host) == []
    if interface is not None:
        assert "xdp" not in host.link(interface)
        assert tc_programs(host, interface) == []
        assert "clsact" not in qdiscs(host, interface)


def assert_one_instance(host, interface="eth0"):
    assert host.status(interface)["health"] == "ok"
    wait_until_equal(host.processes, set(pids(host, interface).values()))


def assert_answers(probe, name="web1", **fields):
    """By address, which XDP can answer, and by name, which only the control plane can."""
    for query in probe.query(NAME, **fields), probe.query(NAME, name, **fields):
        assert probe.ask(query) == reply_to(query, ttl() + dns_name(name))


def assert_ping_is_answered_in_the_kernel(port, client, name="web1"):
    seen = port.host.queries_seen_by_stack()
    with port.host.counting({"xdp.name.answered": 1}, port.name):
        output = client.run("ping", "-c1", "-N", "name", f"{port.link_local}%eth0").stdout
    assert f" {name}; seq=1" in output
    assert port.host.queries_seen_by_stack() == seen


def wait_for_address(host, address, interface="eth0", present=True):
    def listed():
        return any(entry["address"] == address for entry in host.status(interface)["addresses"])

    wait_until_equal(listed, present)


def wait_for_periodic_checks(host, interface="eth0"):
    """Returns once both processes have run their periodic checks, by renaming the host twice."""
    name = host.status(interface)["names"][0]
    for each in "renamed", name:
        host.set_hostname(each)
        wait_until_equal(lambda: host.status(interface)["names"], [each])


def make_link_again(host, name="eth0"):
    """With all that netlink tells of a link the same."""
    link = host.link(name)
    host.ip(f"link delete {name}", f"link add {name} index {link['ifindex']} "
            f"address {link['address']} up type veth peer name peer0")


def rename_link(host, old, new):
    """For the usual server's link, which gets its address and its neighbour back."""
    host.ip(f"link set {old} down", f"link set {old} name {new}", f"link set {new} up",
            f"address add fe80::1/64 dev {new} nodad",
            f"neighbour replace fe80::2 lladdr 02:00:00:00:00:02 dev {new}")
