"""A virtual machine with no network card, whose own kernel serves NFS to itself. It sees this machine's files."""

import shutil
import subprocess

from tests.helpers import ROOT

KERNEL = ROOT / ".venv/kernel"  # launch/test-cluster.sh unpacks Debian's there
MODULES = ("virtio_pci", "9pnet_virtio", "9p", "nfsd", "nfsv4")
INIT = """#!/busybox sh
/busybox mkdir /host
for module in /modules/*; do /busybox insmod "$module"; done
/busybox mount -t 9p -o ro,msize=512000,cache=loose root /host
for folder in run var/lib/nfs; do /busybox mount -t tmpfs none /host/$folder; done
/busybox mkdir /host/run/out
/busybox mount -t 9p out /host/run/out
/busybox chroot /host /bin/bash /run/out/script.sh >/host/run/out/log 2>&1
/busybox poweroff -f
"""
# Each rank has a mount of its own, with its own caches, as it would on a host of its own.
SET_UP = """
set -ex
export PATH={bin}:/usr/sbin:/usr/bin PYTHONDONTWRITEBYTECODE=1 UCX_TLS=tcp,self
export TMPDIR=/run # /tmp stays as it is, since the checkout may lie there
mount -t proc none /proc; mount -t sysfs none /sys; mount -t devtmpfs none /dev
mkdir /dev/shm /run/export /run/client0 /run/client1 /run/shared
mount -t tmpfs none /dev/shm; mount -t tmpfs none /run/export; mount -t nfsd none /proc/fs/nfsd
hostname localhost; ip link set lo up; touch /var/lib/nfs/etab
exportfs -i -o rw,no_root_squash,no_subtree_check,fsid=0 127.0.0.1:/run/export
rpc.mountd -N 3; rpc.nfsd -N 3 --grace-time 10 --lease-time 10 2
for client in 0 1; do mount -t nfs4 -o nosharecache 127.0.0.1:/ /run/client$client; done
sweep() {{
    on_own_mount='mount --bind /run/client$PMI_RANK /run/shared; cd /run/shared; exec python -m mpisim.sweep "$@"'
    mpirun -n 2 unshare --mount sh -ec "$on_own_mount" sh "$@" </dev/null
}}
"""


def run_on_nfs(folder, script):
    """The script has the command `sweep`. Returns what it printed; what it left on NFS is then in `folder`/out."""
    (kernel,) = KERNEL.glob("boot/vmlinuz-*")
    out, initrd = folder / "out", folder / "initrd"
    out.mkdir()
    (out / "script.sh").write_text(f"{SET_UP.format(bin=ROOT / '.venv/bin')}{script}\ncp -r /run/export/* /run/out\n")
    _make_initrd(initrd, folder / "files", kernel.name.removeprefix("vmlinuz-"))
    shares = ("local,path=/,mount_tag=root,readonly=on,multidevs=remap", f"local,path={out},mount_tag=out")
    command = ["qemu-system-x86_64", "-m", "2G", "-smp", "2", "-cpu", "Nehalem", "-nic", "none", "-display", "none"]
    command += ["-no-reboot", "-kernel", kernel, "-initrd", initrd, "-append", "panic=-1"]
    command += [word for share in shares for word in ("-virtfs", f"{share},security_model=none")]
    subprocess.run(command, check=True, timeout=850)
    return (out / "log").read_text()


def _make_initrd(path, files, version):
    (files / "modules").mkdir(parents=True)
    shutil.copy(shutil.which("busybox"), files)
    (files / "init").write_text(INIT)
    (files / "init").chmod(0o755)
    listing = subprocess.check_output(["modprobe", "-d", KERNEL, "-S", version, "-a", "-D", *MODULES], text=True)
    in_order = dict.fromkeys(line.split()[1] for line in listing.splitlines() if line.startswith("insmod"))
    for number, module in enumerate(in_order):
        shutil.copy(module, files / f"modules/{number:02}-{module.rpartition('/')[2]}")
    path.write_bytes(subprocess.check_output("find . | cpio --quiet -o -H newc", shell=True, cwd=files))
