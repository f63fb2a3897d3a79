# SPDX-License-Identifier: MIT
"""Who the processes are, who can touch their files, and how the program is built."""

import os
import pty
import pwd
import shutil
import stat
import subprocess
from pathlib import Path

import pytest

from lib.frames import ALL_NODES, NOOP
from lib.host import AS_NOBODY, NIXDP
from lib.instance import (assert_answers, assert_nothing_left, assert_one_instance, open_files,
                          pids, process_status, run_time_file, run_time_files, stopped,
                          wait_for_address)
from lib.wait import wait_until_equal


def assert_unprivileged(pid, user):
    account, status = pwd.getpwnam(user), process_status(pid)
    assert status["Uid"].split() == [str(account.pw_uid)] * 4
    assert status["Gid"].split() == [str(account.pw_gid)] * 4
    assert set(status["Groups"].split()) <= {str(account.pw_gid)}
    assert status["NoNewPrivs"] == "1"
    for kind in "CapInh", "CapPrm", "CapEff", "CapAmb":
        assert int(status[kind], 16) == 0


def terminal_of(pid):
    return int(Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[4])


def shared_files(pid):
    """The names of the memory that it shares with others, but for a worker's maps."""
    rows = map(str.split, Path(f"/proc/{pid}/maps").read_text().splitlines())
    names = {Path(row[-1]).name for row in rows if row[1] == "rw-s"}
    return names - {"anon_inode:bpf-map"} if process_status(pid)["Uid"][0] != "0" else names


@pytest.mark.parametrize("options, user", [((), "nobody"), (("--user", "daemon"), "daemon")])
def test_the_worker_has_no_privileges_and_needs_none(server, ports, probe, options, user):
    for _ in "first", "swapped":
        server.run("setpriv", "--groups=0,6", NIXDP, "attach", "eth0", *options)
        assert_unprivileged(pids(server)["worker"], user)
    ports[0].add_address("fe80::99/64")
    wait_for_address(server, "fe80::99")
    assert_answers(probe, dst="fe80::99")


def test_the_workers_user_cannot_look_into_it(server):
    server.attach()
    result = server.run(*AS_NOBODY, "ls", f"/proc/{pids(server)['worker']}/fd", check=False)
    assert "Permission denied" in result.stderr


def test_the_worker_is_filtered_and_has_no_terminal_or_file(server, tmp_path):
    server.path("/etc/proxied").write_text("192.0.2.9 printer\n")
    ours, theirs = pty.openpty()
    with open(ours, "rb", buffering=0) as screen, open(theirs, "wb") as terminal:
        server.spawn("setsid", "--ctty", NIXDP, "attach", "eth0", "--foreground", "--proxy",
                     "/etc/proxied", stdin=terminal, stdout=terminal, stderr=terminal, cwd=tmp_path)
        assert b"answering" in screen.readline()
        supervisor, worker = pids(server).values()
        assert terminal_of(supervisor) and not terminal_of(worker)
        assert (os.getsid(worker), process_status(worker)["Seccomp"]) == (worker, "2")
        assert int(process_status(worker)["Seccomp_filters"]) == 1 + int(
            process_status(supervisor)["Seccomp_filters"])
        assert os.readlink(f"/proc/{worker}/cwd") == "/"
        assert {target for _, target in open_files(worker) if target[0] == "/"} == {"/dev/null"}
        assert shared_files(worker) == {run_time_file(server, "state").name}
        assert shared_files(supervisor) == set()


@pytest.mark.parametrize("tunables", [
    "glibc.mem.decorate_maps=1",
    "glibc.malloc.hugetlb=1:glibc.malloc.trim_threshold=0:glibc.malloc.top_pad=0",
    "glibc.malloc.hugetlb=2:glibc.malloc.mmap_threshold=0:glibc.pthread.rseq=0"])
def test_the_filter_lets_libc_follow_its_tunables(server, ports, probe, tunables):
    """libc ignores those that it is too old for."""
    server.attach("--multicast-delay", 1, env={**os.environ, "GLIBC_TUNABLES": tunables})
    before = pids(server)
    ports[0].add_address(*(f"2001:db8::{number}/64" for number in range(1, 300)))
    wait_for_address(server, "2001:db8::299")
    assert probe.ask(probe.query(NOOP, dst=ALL_NODES))
    assert_answers(probe)
    assert pids(server) == before


def test_the_host_name_is_followed_while_the_supervisor_hangs(server, probe):
    server.set_hosts("::2 web2.example.org web2\n")
    server.attach()
    with stopped(pids(server)["supervisor"]):
        server.set_hostname("web2")
        wait_until_equal(lambda: server.status()["names"], ["web2"])
        assert_answers(probe, "web2")
    wait_until_equal(lambda: server.status()["names"], ["web2.example.org"])


def test_run_time_files_are_roots_alone_whatever_the_umask(server):
    server.attach(umask=0)
    directory = server.path("/run/nixdp").stat()
    assert (directory.st_uid, stat.S_IMODE(directory.st_mode)) == (0, 0o700)
    assert run_time_files(server)
    for path in run_time_files(server):
        assert path.stat().st_uid == 0 and not path.stat().st_mode & 0o022, path


def test_a_readable_run_time_directory_is_closed(server):
    directory = server.path("/run/nixdp")
    directory.mkdir()
    directory.chmod(0o755)
    server.attach()
    assert stat.S_IMODE(directory.stat().st_mode) == 0o700


@pytest.mark.parametrize("owner, permissions", [("nobody", 0o700), ("root", 0o777)])
def test_a_run_time_directory_that_others_can_change_is_refused(server, owner, permissions):
    directory = server.path("/run/nixdp")
    directory.mkdir()
    directory.chmod(permissions)
    shutil.chown(directory, owner)
    result = server.attach(check=False)
    assert result.returncode == 1 and "/run/nixdp" in result.stderr
    assert_nothing_left(server)


@pytest.mark.parametrize("command", ["attach", "detach", "reload"])
def test_other_users_cannot_control_an_instance(server, public_nixdp, command):
    server.attach()
    before = pids(server)
    result = server.run(*AS_NOBODY, public_nixdp, command, "eth0", check=False)
    assert result.returncode == 1 and "root" in result.stderr
    assert pids(server) == before
    assert_one_instance(server)


@pytest.mark.parametrize("missing", ["net_raw", "net_admin", "bpf,-sys_admin", "setuid", "setgid"])
def test_a_missing_capability_leaves_nothing_attached(server, missing):
    result = server.run("setpriv", f"--bounding-set=-{missing}", NIXDP, "attach", "eth0",
                        "--mode", "generic", "--user", "daemon", check=False)
    assert result.returncode == 1
    assert len(result.stderr.splitlines()) == 1
    assert "root" in result.stderr or "CAP_" in result.stderr
    assert_nothing_left(server)


def test_the_program_is_hardened():
    elf = subprocess.run(["readelf", "--wide", "--segments", "--dynamic", "--dyn-syms", NIXDP],
                         capture_output=True, text=True, check=True).stdout
    (stack,) = [line.split() for line in elf.splitlines() if "GNU_STACK" in line]
    assert stack[-2] == "RW"
    for mark in "GNU_RELRO", "BIND_NOW", " PIE", "__stack_chk_fail", "printf_chk":
        assert mark in elf
    assert "TEXTREL" not in elf
