# SPDX-License-Identifier: MIT
"""Runs the image in a guest, under containerd and runc, as the DaemonSet describes it.

There is no kubelet: `Pod` turns the manifest into options of ctr, and refuses a field that it does
not know, so that no setting goes untested in silence.
"""

import contextlib
import itertools
import re
import shlex

from image import IMAGE, read_image
from lib.manifest import container_of, pod_of, read_manifest
from network import NAME

PATH = "/build/containerd/usr/bin:/build/containerd/usr/sbin:/usr/sbin:/usr/bin"
CONFIG = """\
version = 2
root = "/tmp/containerd"
disabled_plugins = ["io.containerd.grpc.v1.cri"]
"""
# By the guest's clock.
WAIT_SECONDS = 30
# What containerd gives a container that drops nothing.
DEFAULT_CAPABILITIES = set("""AUDIT_WRITE CHOWN DAC_OVERRIDE FOWNER FSETID KILL MKNOD
    NET_BIND_SERVICE NET_RAW SETFCAP SETGID SETPCAP SETUID SYS_CHROOT""".split())

# The fields that are obeyed here, or that don't reach the runtime.
POD_FIELDS = {"containers", "volumes", "hostNetwork", "automountServiceAccountToken",
              "enableServiceLinks", "nodeSelector", "tolerations"}
CONTAINER_FIELDS = {"name", "image", "args", "env", "securityContext", "resources", "volumeMounts",
                    "readinessProbe", "livenessProbe", "imagePullPolicy",
                    "terminationMessagePolicy"}
SECURITY_FIELDS = {"runAsUser", "capabilities", "allowPrivilegeEscalation",
                   "readOnlyRootFilesystem", "seccompProfile"}


def start_containerd(guest):
    guest.write("/tmp/containerd.toml", CONFIG)
    guest.run(f"""
        mount -t cgroup2 cgroup2 /sys/fs/cgroup
        echo +memory >/sys/fs/cgroup/cgroup.subtree_control
        PATH={PATH}
        containerd --config /tmp/containerd.toml &>/tmp/containerd.log &
        ctr --connect-timeout 100s images import /build/{IMAGE.name} ||
            {{ cat /tmp/containerd.log; false; }}""")


def ctr(*arguments):
    return f"PATH={PATH} ctr {shlex.join(arguments)}"


def mebibytes(quantity):
    return int(re.fullmatch(r"(\d+)Mi", quantity)[1])


class Pod(contextlib.ExitStack):
    """On `node`, a namespace that stands for the host. Change `objects` before start()."""

    _numbers = itertools.count()

    def __init__(self, node, node_name=NAME):
        super().__init__()
        self.objects = read_manifest()
        self.container = container_of(self.objects)
        self.pid = None
        self._node = node
        self._node_name = node_name
        self._guest = node.guest
        self._name = f"pod{next(self._numbers)}"
        self._directory = f"/tmp/{self._name}"
        # As under the kubelet, it has the limit too, and outlasts each container in it.
        self._cgroup = f"/sys/fs/cgroup/{self._name}"
        self._task = None
        self.callback(lambda: self._task and self.stop("KILL"))

    def start(self):
        """Starts a new container, and does not wait for nixdp."""
        pod = pod_of(self.objects)
        assert pod.keys() <= POD_FIELDS and self.container.keys() <= CONTAINER_FIELDS
        assert pod["hostNetwork"]
        task = f"{self._name}-{next(self._numbers)}"
        limit = mebibytes(self.container["resources"]["limits"]["memory"]) << 20
        environment = self._environment()
        arguments = [re.sub(r"\$\((\w+)\)", lambda match: environment[match[1]], argument)
                     for argument in self.container["args"]]
        # Unlike the kubelet's arguments, those of ctr replace the image's entry point too.
        command = ctr(
            "run", "--rm", f"--pid-file={self._directory}/pid",
            f"--with-ns=network:/run/netns/{self._node.name}", "--with-ns=uts:/proc/1/ns/uts",
            f"--cgroup=/{self._name}/{task}", f"--memory-limit={limit}",
            *(f"--env={name}={value}" for name, value in environment.items()),
            *self._security_options(), *self._mount_volumes(),
            self.container["image"], task, *read_image().config["Entrypoint"], *arguments)
        self._guest.run(f"""
            mkdir -p {self._directory} {self._cgroup}
            echo {limit} >{self._cgroup}/memory.max
            cd {self._directory}
            rm -f pid status
            : >log
            (set +e; {command}; echo $? >status) &>log &""")
        self._task = task
        self.pid = int(self._wait_for_file("pid"))

    def wait_for_log(self, text):
        self._wait_for_file("log", text)

    def run(self):
        """Starts a container, and returns once nixdp has attached its links."""
        self.start()
        self.wait_for_log(" mode")

    def stop(self, signal):
        """Signals process 1, as the runtime does, and returns its exit status."""
        self._guest.run(f"kill -{signal} {self.pid}", check=False)
        return self.wait()

    def wait(self):
        self._task = None
        return int(self._wait_for_file("status"))

    def exec(self, *command, **options):
        return self._guest.run(
            ctr("tasks", "exec", f"--exec-id={next(self._numbers)}", self._task, *command),
            **options)

    def probe(self, kind):
        return self.exec(*self.container[f"{kind}Probe"]["exec"]["command"], check=False)

    def log(self):
        return self._guest.run(f"cat {self._directory}/log").stdout

    def read_cgroup(self, name):
        return self._guest.run(f"cat {self._cgroup}/{name}").stdout

    def project_config_map(self):
        """As the kubelet does: each file is a link through ..data, which moves to a new folder."""
        data = self.objects["ConfigMap"]["data"]
        folder = f"..{next(self._numbers)}"
        self._guest.run("\n".join([
            f"mkdir -p {self._directory}/config/{folder}", f"cd {self._directory}/config",
            *(f"printf %s {shlex.quote(text)} >{folder}/{name}" for name, text in data.items()),
            "old=$(readlink ..data || true)",
            f"ln -s {folder} ..new", "mv -T ..new ..data", "rm -rf $old",
            *(f"ln -sf ..data/{name} {name}" for name in data)]))

    def _wait_for_file(self, name, text=""):
        """Returns what it holds. The loop starts no program, which would slow the container."""
        return self._guest.run(f"""
            cd {self._directory}
            exec 9<> <(:)
            for ((end = SECONDS + {WAIT_SECONDS}; SECONDS < end; )); do
                [[ ! -s status ]] || end=0
                IFS= read -r -d '' held <{name} || true
                [[ $held && $held == *{shlex.quote(text)}* ]] && printf %s "$held" && exit
                read -r -t 0.1 -u 9 || true
            done 2>/dev/null
            tail --lines=+1 log status
            false""").stdout

    def _environment(self):
        fields = {"spec.nodeName": self._node_name}
        return {each["name"]: fields[each["valueFrom"]["fieldRef"]["fieldPath"]]
                for each in self.container["env"]}

    def _security_options(self):
        context = self.container["securityContext"]
        assert context.keys() == SECURITY_FIELDS
        assert context["runAsUser"] == 0 and context["capabilities"]["drop"] == ["ALL"]
        added = set(context["capabilities"]["add"])
        return [*(f"--cap-add=CAP_{name}" for name in added),
                *(f"--cap-drop=CAP_{name}" for name in DEFAULT_CAPABILITIES - added),
                *["--allow-new-privs"] * context["allowPrivilegeEscalation"],
                *["--read-only"] * context["readOnlyRootFilesystem"],
                *{"RuntimeDefault": ["--seccomp"],
                  "Unconfined": []}[context["seccompProfile"]["type"]]]

    def _mount_volumes(self):
        volumes = {volume["name"]: volume for volume in pod_of(self.objects)["volumes"]}
        for mount in self.container["volumeMounts"]:
            assert mount.keys() <= {"name", "mountPath", "readOnly"}
            volume = volumes[mount["name"]]
            if "configMap" in volume:
                name = self.objects["ConfigMap"]["metadata"]["name"]
                assert volume["configMap"] == {"name": name}
                self.project_config_map()
                source = f"{self._directory}/config"
            else:
                assert volume["hostPath"]["type"] == "DirectoryOrCreate"
                source = volume["hostPath"]["path"]
                self._guest.run(f"mkdir -p -m 755 {source}")
            access = "ro" if mount.get("readOnly") else "rw"
            yield f"--mount=type=bind,src={source},dst={mount['mountPath']},options=rbind:{access}"
