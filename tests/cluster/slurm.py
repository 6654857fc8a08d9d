"""A private Slurm of two nodes. Each is a set of namespaces, and a cable joins them to each other alone."""

import os
import signal
import subprocess
import time
from contextlib import suppress

ADDRESSES = {"node1": "10.213.0.1", "node2": "10.213.0.2"}
CONFIGURATION = """
ClusterName=mpisim
SlurmctldHost=node1
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=10
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
GresTypes=gpu
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=2,batch_sched_delay=0
StateSaveLocation={folder}/state
SlurmctldPidFile={folder}/slurmctld.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdSpoolDir={folder}/spool-%n
SlurmdPidFile={folder}/slurmd-%n.pid
SlurmdLogFile={folder}/slurmd-%n.log
MailProg=/bin/true
NodeName=node[1-2] CPUs=2 Gres=gpu:1 State=UNKNOWN
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def wait_until(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"{what} did not happen in {seconds} s"
        time.sleep(0.2)
    return result


class Slurm:
    def __init__(self, folder):
        self.folder, self.nodes, self.daemons = folder, {}, []
        self.environment = {**os.environ, "SLURM_CONF": str(folder / "slurm.conf")}

    def start(self):
        folder = self.folder
        (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder))
        (folder / "gres.conf").write_text("Name=gpu File=/dev/zero Flags=nvidia_gpu_env\n")  # the emulated GPU plays it
        hosts = "".join(f"{address} {name}\n" for name, address in ADDRESSES.items())
        (folder / "hosts").write_text(f"127.0.0.1 localhost\n{hosts}")
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        for name in ADDRESSES:
            self._make_node(name)
        self.run(
            "ip", "link", "add", "cable", "type", "veth", "peer", "name", "cable", "netns", self.nodes["node2"].pid
        )
        for name, address in ADDRESSES.items():
            self.run(
                "sh", "-ec", f"ip addr add {address}/24 dev cable; ip link set cable up; ip link set lo up", on=name
            )
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "log", "seed")]
        self._daemon("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        wait_until((folder / "munge.socket").exists, "munged's start")
        self._daemon("slurmctld", "-D")
        for name in ADDRESSES:
            self._daemon("slurmd", "-D", "-N", name, on=name)
        wait_until(lambda: self.run("sinfo", "-hN", "-o", "%T").split() == ["idle"] * 2, "the nodes' start")

    def stop(self):
        with suppress(subprocess.SubprocessError, KeyError):
            self.run("scancel", "--user=root")
            wait_until(lambda: not self.run("squeue", "-h").strip(), "the last job's end", 60)
        for process in (*reversed(self.daemons), *self.nodes.values()):
            process.send_signal(signal.SIGTERM)
            process.wait(30)

    def run(self, *command, on="node1", **environment):
        """In the present folder."""
        full = self._inside(on, command)
        return subprocess.check_output(full, env=self.environment | environment, text=True, timeout=120)

    def job(self, number):
        return dict(word.partition("=")[::2] for word in self.run("scontrol", "show", "job", "-o", number).split())

    def _make_node(self, name):
        script = f"hostname {name}; mount --bind {self.folder}/hosts /etc/hosts; echo ready; exec sleep 7200"
        command = ["unshare", "--net", "--uts", "--mount", "sh", "-ec", script]
        self.nodes[name] = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        assert self.nodes[name].stdout.readline() == "ready\n"

    def _daemon(self, *command, on="node1"):
        quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        self.daemons.append(subprocess.Popen(self._inside(on, command), env=self.environment, **quiet))

    def _inside(self, node, command):
        enter = ["nsenter", f"--target={self.nodes[node].pid}", "--net", "--uts", "--mount", f"--wd={os.getcwd()}"]
        return [*enter, *map(str, command)]
