# SPDX-License-Identifier: MIT
"""Namespaces that vanish with the benchmark, however it ends, and the commands run in them."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Iterable, Iterator
from subprocess import PIPE

CLONE_NEWNS = 0x00020000
CLONE_NEWPID = 0x20000000
CLONE_NEWNET = 0x40000000
PR_SET_PDEATHSIG = 1
COMMAND_TIMEOUT = 180

# Real-time priorities. What times a responder must be able to interrupt it.
RESPONDER_PRIORITY = 1
TIMER_PRIORITY = 2

libc = ctypes.CDLL(None, use_errno=True)


class Failure(Exception):
    """The benchmark can't go on, or its figures would be wrong."""


def check(result: int, action: str) -> None:
    if result < 0:
        raise Failure(f"cannot {action}: {os.strerror(ctypes.get_errno())}")


def run(*command: object, stdin: str = "") -> str:
    words = [str(word) for word in command]
    try:
        done = subprocess.run(words, input=stdin, capture_output=True, text=True,
                              timeout=COMMAND_TIMEOUT)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise Failure(str(error)) from error
    if done.returncode:
        raise Failure(f"{' '.join(words[:3])}: {done.stderr.strip() or done.returncode}")
    return done.stdout


def enter_sandbox() -> None:
    """Goes on as the first process of a PID namespace with its own network and /run.

    When that process ends the kernel kills the daemons, and their links and programs go too.
    """
    check(libc.unshare(CLONE_NEWPID), "make a PID namespace (the benchmark needs root)")
    child = os.fork()
    if child:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        sys.exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
    check(libc.prctl(PR_SET_PDEATHSIG, signal.SIGKILL), "follow the parent process")
    check(libc.unshare(CLONE_NEWNS | CLONE_NEWNET), "make namespaces")
    run("mount", "--make-rprivate", "/")
    run("mount", "-t", "proc", "proc", "/proc")
    run("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", "/run")


class Namespace:
    """A network namespace without a name. Its links get only the addresses that they are given."""

    def __init__(self) -> None:
        self.fd = self.open_current()
        with self.entered():
            check(libc.unshare(CLONE_NEWNET), "make a network namespace")
            os.close(self.fd)
            self.fd = self.open_current()
            for key, value in ("addr_gen_mode", 1), ("accept_dad", 0), ("accept_ra", 0):
                with open(f"/proc/sys/net/ipv6/conf/default/{key}", "w") as setting:
                    setting.write(str(value))
        self.path = f"/proc/{os.getpid()}/fd/{self.fd}"

    @staticmethod
    def open_current() -> int:
        return os.open("/proc/self/ns/net", os.O_RDONLY)

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        previous = self.open_current()
        check(libc.setns(self.fd, CLONE_NEWNET), "enter a network namespace")
        try:
            yield
        finally:
            check(libc.setns(previous, CLONE_NEWNET), "leave a network namespace")
            os.close(previous)

    def run(self, *command: object, stdin: str = "") -> str:
        with self.entered():
            return run(*command, stdin=stdin)

    def start(self, *command: object) -> "subprocess.Popen[str]":
        with self.entered():
            return subprocess.Popen([str(word) for word in command], text=True, stdin=PIPE,
                                    stdout=PIPE, stderr=PIPE)

    def ip(self, commands: Iterable[str]) -> None:
        self.run("ip", "-batch", "-", stdin="".join(f"{line}\n" for line in commands))


def raise_priority(pid: int, priority: int) -> bool:
    """Whether it was allowed: a container may refuse."""
    try:
        os.sched_setscheduler(pid, os.SCHED_RR, os.sched_param(priority))
    except PermissionError:
        return False
    return True


@contextlib.contextmanager
def urgently() -> Iterator[bool]:
    """Keeps other load out of a measurement. Processes started meanwhile inherit the priority."""
    try:
        yield raise_priority(0, TIMER_PRIORITY)
    finally:
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
