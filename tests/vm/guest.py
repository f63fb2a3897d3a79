#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""An emulated machine that runs one of Debian's kernels and this machine's programs.

The guest sees /usr, the checkout as /src (where commands start) and the build directory as /build
(which is on the PATH) and /src/build. It may write anywhere, and nothing reaches the host. It has
no network but what it is given. Starting a program costs tens of milliseconds and starting Python
a second, so keep a test's logic on the host.

As a program:  tests/vm/guest.py 6.12 'ip link set lo up; nixdp attach lo'
"""

import argparse
import fcntl
import os
import shlex
import shutil
import socket
import struct
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BUILD = ROOT / os.environ.get("BUILD", "build")
HOST_NAME = "guest"
# Too old for the fast path, so only the tests that name it boot it.
OLD_KERNEL = "5.10"
COMMAND_SECONDS = 120
# How long the host waits for each second of the guest's clock, which stops while the host is busy.
HOST_SECONDS_PER_SECOND = 5
TUNSETIFF = 0x400454ca
IFF_TAP, IFF_NO_PI, IFF_VNET_HDR = 0x0002, 0x1000, 0x4000

DIRECTORIES = "build dev etc/systemd/system modules proc root run src sys tmp usr var/tmp".split()
ETC = {
    "passwd": "root:x:0:0::/root:/bin/bash\nnobody:x:65534:65534::/nonexistent:/bin/false\n",
    "group": "root:x:0:\nnogroup:x:65534:\n",
    "hostname": f"{HOST_NAME}\n",
    "hosts": f"127.0.0.1 localhost {HOST_NAME}\n",
    # Without one, systemd takes every boot for the first and enables all the units that it finds.
    "machine-id": "1" * 32 + "\n",
}


def kernels_in(build):
    """The series, such as "6.12", of the kernels that `make vm-kernels` has unpacked."""
    return sorted((path.parent.name for path in build.glob("vm/[0-9]*/initramfs")), key=version)


def version(kernel):
    return tuple(map(int, kernel.split(".")))


def open_tap(host):
    """Makes tap0 on a test host, and returns its other end."""
    with host.network():
        tap = open("/dev/net/tun", "r+b", buffering=0)
    fcntl.ioctl(tap, TUNSETIFF, struct.pack("16sH22x", b"tap0", IFF_TAP | IFF_NO_PI | IFF_VNET_HDR))
    return tap


def virtiofsd(root):
    """QEMU had one of its own until version 8, with other options."""
    if os.path.exists("/usr/libexec/virtiofsd"):
        return ["/usr/libexec/virtiofsd", f"--shared-dir={root}", "--cache=always",
                "--sandbox=chroot", "--log-level=error", "--no-announce-submounts"]
    return ["/usr/lib/qemu/virtiofsd", "-o",
            f"source={root},cache=always,sandbox=chroot,log_level=err"]


@dataclass(frozen=True)
class Machine:
    """What is emulated, and the programs for it."""

    qemu: str
    board: str
    console: str
    system: Path  # has the guest's usr
    build: Path
    cpu: str = "qemu64"


THIS_MACHINE = Machine("qemu-system-x86_64", "pc", "ttyS0", Path("/"), BUILD)
KERNELS = [kernel for kernel in kernels_in(BUILD) if kernel != OLD_KERNEL]


class Guest:
    """Boots on entering a `with` block.

    `nics` names QEMU's model of each network card. All are on one hub, and each appears when its
    driver is loaded with modprobe. `tap` is the descriptor of a tap device, for one more virtio-net
    card. With `systemd`, that is process 1. `etc` has the text of more files for /etc, by name.
    The `cpus` take turns. Linux 6.1 sets memory aside for `possible_cpus`, if those are more.
    """

    def __init__(self, kernel, *, systemd=False, etc=(), nics=(), tap=None, cpus=1,
                 possible_cpus=1, machine=THIS_MACHINE):
        self.kernel = kernel
        self._machine = machine
        self._systemd = systemd
        self._etc = ETC | dict(etc)
        self._nics = nics
        self._tap = tap
        self._cpus = cpus
        self._possible_cpus = max(cpus, possible_cpus)
        self._images = machine.build / "vm" / kernel

    def __enter__(self):
        if not (self._images / "initramfs").exists():
            raise FileNotFoundError(f"{self._images} has no kernel; run `make vm-kernels`")
        with ExitStack() as self._cleanup:
            self._directory = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory()))
            self._start_qemu(self._share_files())
            self.run("true")
            self._cleanup = self._cleanup.pop_all()
        return self

    def __exit__(self, *exception):
        self._cleanup.close()

    def run(self, script, *, check=True, timeout=COMMAND_SECONDS):
        """Runs `script` with `bash -e -o pipefail` as root, and returns a CompletedProcess."""
        try:
            self._port.settimeout(timeout * HOST_SECONDS_PER_SECOND)
            self._port.sendall(f"{timeout}\0{script}\0".encode())
            status, stdout, stderr = self._receive(fields=3)
        except BaseException as error:
            # A late reply would be taken for the next command's.
            self._port.close()
            error.add_note(f"Running: {script}\nThe guest's console:\n{self.console()}")
            raise
        if check and status != "0":
            raise AssertionError(f"exit status {status} from: {script}\n{stdout}{stderr}")
        return subprocess.CompletedProcess(script, int(status), stdout, stderr)

    def wait_for(self, script, *, timeout=60):
        """Runs `script` again and again until it succeeds."""
        deadline = time.monotonic() + timeout
        while (result := self.run(script, check=time.monotonic() > deadline)).returncode:
            time.sleep(0.1)
        return result

    def write(self, path, text):
        self.run(f"printf %s {shlex.quote(text)} > {shlex.quote(str(path))}")

    def console(self):
        """What the kernel, QEMU and virtiofsd have printed."""
        return (self._directory / "console").read_text(errors="replace")

    def _receive(self, fields):
        reply = b""
        while reply.count(b"\0") < fields:
            data = self._port.recv(1 << 16)
            if not data:
                raise ConnectionError("the guest has stopped")
            reply += data
        return reply.decode(errors="backslashreplace").split("\0")[:fields]

    def _spawn(self, command, descriptors):
        with open(self._directory / "console", "ab") as console:
            process = subprocess.Popen(
                ["setpriv", "--pdeathsig", "KILL", *map(str, command)], pass_fds=descriptors,
                stdin=subprocess.DEVNULL, stdout=console, stderr=console)
        self._cleanup.callback(process.wait)
        self._cleanup.callback(process.kill)

    def _make_root(self):
        """The guest's root, but for what is mounted. Its /etc holds none of the host's settings."""
        root = self._directory / "root"
        for name in DIRECTORIES:
            (root / name).mkdir(parents=True)
        for name in "bin", "lib", "lib64", "sbin":
            (root / name).symlink_to(f"usr/{name}")
        (root / "var/run").symlink_to("/run")
        for name, text in self._etc.items():
            (root / "etc" / name).parent.mkdir(parents=True, exist_ok=True)
            (root / "etc" / name).write_text(text)
        shared = [self._machine.system / "etc" / name
                  for name in ("ld.so.cache", "alternatives", "iproute2")]
        for path in filter(Path.exists, shared):
            subprocess.run(["cp", "--archive", path, root / "etc"], check=True)
        shutil.copy(ROOT / "tests/vm/boot/agent.service", root / "etc/systemd/system")
        return root

    def _share_files(self):
        """Starts virtiofsd in a mount namespace where what it shares is read-only."""
        root = self._make_root()
        mounts = {"usr": self._machine.system / "usr", "src": ROOT, "build": self._machine.build,
                  "modules": self._images / "lib/modules"}
        commands = [["mount", "--bind", "-o", "ro", str(source), str(root / name)]
                    for name, source in mounts.items()]
        with socket.socket(socket.AF_UNIX) as listener:
            path = self._directory / "virtiofs"
            listener.bind(str(path))
            listener.listen()
            commands.append(["exec", *virtiofsd(root), f"--fd={listener.fileno()}"])
            self._spawn(["unshare", "--mount", "sh", "-ec", "\n".join(map(shlex.join, commands))],
                        [listener.fileno()])
        return path

    def _start_qemu(self, virtiofs):
        init = ("systemd.unit=agent.service -- /lib/systemd/systemd" if self._systemd else
                "-- /src/tests/vm/boot/agent")
        self._port, port = socket.socketpair()
        self._cleanup.enter_context(self._port)
        command = [
            self._machine.qemu, "-nodefaults", "-no-reboot", "-display", "none",
            "-serial", "stdio", "-accel", "tcg",
            # The guest's clock counts instructions, so a busy host can't make its timers expire.
            "-icount", "shift=1",
            "-object", "memory-backend-memfd,id=memory,size=1G,share=on",
            "-machine", f"{self._machine.board},memory-backend=memory", "-m", "1G",
            "-cpu", self._machine.cpu, "-smp", str(self._cpus),
            "-kernel", self._images / "vmlinuz", "-initrd", self._images / "initramfs",
            # With fixed addresses, QEMU need not translate a program anew each time that it runs.
            "-append", f"console={self._machine.console} quiet panic=-1 oops=panic mitigations=off "
                       f"norandmaps cryptomgr.notests possible_cpus={self._possible_cpus} {init}",
            "-chardev", f"socket,id=files,path={virtiofs}",
            "-device", "vhost-user-fs-pci,chardev=files,tag=shared",
            "-chardev", f"socket,id=agent,fd={port.fileno()}",
            "-device", "virtio-serial-pci,max_ports=2", "-device", "virtserialport,chardev=agent",
            "-device", "virtio-rng-pci"]
        for number, model in enumerate(self._nics):
            command += ["-netdev", f"hubport,id=nic{number},hubid=0",
                        "-device", f"{model},netdev=nic{number},romfile="]
        taps = [] if self._tap is None else [self._tap]
        for tap in taps:
            command += ["-netdev", f"tap,id=tap,fd={tap}",
                        "-device", "virtio-net-pci,netdev=tap,romfile="]
        with port:
            self._spawn(command, [port.fileno(), *taps])


def main():
    parser = argparse.ArgumentParser(description="Boots a guest and runs a script in it.")
    parser.add_argument("kernel", choices=kernels_in(BUILD))
    parser.add_argument("script")
    parser.add_argument("--systemd", action="store_true", help="boot systemd first")
    arguments = parser.parse_args()
    with Guest(arguments.kernel, systemd=arguments.systemd) as guest:
        result = guest.run(arguments.script, check=False, timeout=600)
    sys.stdout.write(result.stdout)
    sys.stderr.write(result.stderr)
    return result.returncode


if __name__ == "__main__":
    sys.exit(main())
