#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Prints the peak memory of the DaemonSet's pod, as its cgroup counts it. Run `make image-memory`.

Each figure is from a new pod, in which both probes and a reload run. Its container is then killed
and all that is done again, since the programs that the first one leaves count until they are
replaced. The cgroup has nixdp's processes, its maps and sockets, and runc's part of each probe.
"""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1]))

from guest import KERNELS, Guest  # noqa: E402
from network import Network  # noqa: E402
from pod import Pod, start_containerd  # noqa: E402

CPUS = (2, 240)
LINKS = (("tc", 1), ("tc", 8), ("tc", 64), ("native", 8))


def peak(guest, mode, links):
    with Network(guest) as network, Pod(node := network.node("server")) as pod:
        for number in range(links):
            node.ip(f"link add eth{number} up type veth peer name peer{number}",
                    f"link set peer{number} up", f"address add fe80::1/64 dev eth{number}",
                    f"address add 2001:db8:{number}::1/64 dev eth{number}",
                    f"address add 10.0.{number}.1/24 dev eth{number}")
        pod.objects["ConfigMap"]["data"]["nixdp.conf"] += f"mode = {mode}\n"
        for _ in range(2):
            pod.run()
            assert pod.probe("readiness").stdout.startswith(f"ok: answering on {links} of {links} ")
            assert pod.probe("liveness").returncode == 0
            pod.exec("nixdp", "reload")
            pod.stop("KILL")
        assert "max 0" in pod.read_cgroup("memory.events").splitlines(), "it reached its limit"
        return int(pod.read_cgroup("memory.peak"))


def main():
    print(f"Linux {KERNELS[-1]}\nCPUS  MODE    LINKS  PEAK")
    for cpus in CPUS:
        with Guest(KERNELS[-1], possible_cpus=cpus) as guest:
            assert guest.run("cat /sys/devices/system/cpu/possible").stdout == f"0-{cpus - 1}\n"
            start_containerd(guest)
            for mode, links in LINKS:
                print(f"{cpus:4}  {mode:6}  {links:5}  {peak(guest, mode, links) / 2**20:.0f} MiB",
                      flush=True)


if __name__ == "__main__":
    main()
