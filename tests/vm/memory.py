#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Prints the peak memory of the DaemonSet's pod, as its cgroup counts it. Run `make image-memory`.

Each figure is from a new pod, in which both probes and a reload run. Its container is then killed
and all that is done again, since the programs that the first one leaves count until they are
replaced. The cgroup has nixdp's processes, its maps and sockets, and runc's part of each probe.
"""

import json
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1]))

from guest import Guest  # noqa: E402
from network import Network  # noqa: E402
from pod import Pod, start_containerd  # noqa: E402

# Later ones set memory aside only for CPUs that exist, and emulating that many takes too long.
KERNEL = "6.1"
CPUS = (2, 256)
# The mode, the links, and the addresses of services, which kube-proxy puts on a link for IPVS.
NODES = (("tc", 1, 0), ("tc", 64, 0), ("native", 1, 0), ("native", 8, 0), ("native", 4, 5000))


def peak(guest, mode, links, services):
    with Network(guest) as network, Pod(node := network.node("server")) as pod:
        for number in range(links):
            node.ip(f"link add eth{number} up type veth peer name peer{number}",
                    f"link set peer{number} up", f"address add fe80::1/64 dev eth{number}",
                    f"address add 2001:db8:{number}::1/64 dev eth{number}",
                    f"address add 10.0.{number}.1/24 dev eth{number}")
        node.ip("link add kube-ipvs0 type bridge",
                *(f"address add 10.96.{number // 256}.{number % 256}/32 dev kube-ipvs0"
                  for number in range(services)))
        pod.objects["ConfigMap"]["data"]["nixdp.conf"] += f"mode = {mode}\n"
        for _ in range(2):
            pod.run()
            assert (pod.probe("readiness").returncode, pod.probe("liveness").returncode) == (0, 0)
            statuses = json.loads(node.run("nixdp status --json").stdout)
            assert [(each["mode"], each["health"]) for each in statuses] == [(mode, "ok")] * links
            pod.exec("nixdp", "reload")
            pod.stop("KILL")
        assert "max 0" in pod.read_cgroup("memory.events").splitlines(), "it reached its limit"
        return int(pod.read_cgroup("memory.peak"))


def main():
    print(f"Linux {KERNEL}\nCPUS  MODE    LINKS  SERVICES  PEAK")
    for cpus in CPUS:
        with Guest(KERNEL, possible_cpus=cpus) as guest:
            assert guest.run("cat /sys/devices/system/cpu/possible").stdout == f"0-{cpus - 1}\n"
            start_containerd(guest)
            for mode, links, services in NODES:
                size = peak(guest, mode, links, services) / 2**20
                print(f"{cpus:4}  {mode:6}  {links:5}  {services:8}  {size:.0f} MiB", flush=True)


if __name__ == "__main__":
    main()
