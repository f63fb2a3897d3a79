# SPDX-License-Identifier: MIT
"""Running with a container's rights."""

FOUR = "bpf", "perfmon", "net_admin", "net_raw"
OPERATOR = 4620  # a user with no account


def with_only(capabilities=FOUR, user=0):
    """The start of a command line. Another user than root has them as ambient capabilities."""
    listed = ",".join(["-all", *(f"+{name}" for name in capabilities)])
    return ["setpriv", "--no-new-privs", f"--bounding-set={listed}", *(
        [f"--inh-caps={listed}", f"--ambient-caps={listed}", f"--reuid={user}", f"--regid={user}",
         "--clear-groups"] if user else ["--inh-caps=-all"])]
