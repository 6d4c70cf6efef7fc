"""Building the modules, and booting a Debian kernel in QEMU to run jobs against them."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from edge.drivers.overlays import MODULE_SOURCES
from tests.support import ROOT, need_program

GUEST = Path(__file__).parent / "guest"
KERNELS = Path("/var/cache/edge-bci/kernels")
# One processor whose clock counts instructions, 2 ns each: the host's load cannot cause a loss.
COUNTED = ("-icount", "shift=1,sleep=off")
# Two processors that really run at once, for races.
PARALLEL = ("-smp", "2")
_TIMEOUT_S = 900

_INIT = """#!/busybox sh
/busybox --install -s /
export PATH=/
for module in /modules/*; do insmod $module; done
mount -t 9p -o trans=virtio,ro,cache=loose,msize=262144 host /host
mount -t proc proc /host/proc
mount -t sysfs sysfs /host/sys
mount -t devtmpfs dev /host/dev
mount -t 9p -o trans=virtio work /host{work}
echo "guest: ready" > /host/dev/kmsg
PYTHONPATH={root} PYTHONDONTWRITEBYTECODE=1 OPENBLAS_NUM_THREADS=1 GUEST_WORK={work} \\
    chroot /host {python} -m tests.kernel.guest
dmesg -r > /host{work}/kernel.log
poweroff -f
"""


@dataclass
class Run:
    results: dict
    kernel_log: list  # since the system came up, each line with its <level>

    def __getitem__(self, job):
        assert "crashed" not in self.results[job], self.results[job]["crashed"]
        return self.results[job]


def find_release(series):
    """The newest release of a series, such as 6.1, that has both its image and its headers."""
    images = sorted(KERNELS.glob(f"{series}.*"), key=lambda path: path.stat().st_mtime)
    releases = [image.name for image in images if headers_of(image.name).is_dir()]
    if not releases:
        pytest.skip(f"needs Debian's Linux {series} and its headers: run tests/kernel/install.sh")
    return releases[-1]


def headers_of(release):
    return Path(f"/usr/src/linux-headers-{release}")


def build(release, folder):
    """Build everything that the guest runs, and give the warnings about our module."""
    need_program("sparse", "sparse")
    for name in ("Makefile", "edge_adc.c", "edge_adc.h"):
        shutil.copy(MODULE_SOURCES / name, folder)
    fake = folder / "fake"
    fake.mkdir()
    shutil.copy(GUEST / "fake_board.c", fake)
    (fake / "Kbuild").write_text("obj-m := fake_board.o\n")

    output = _run("make", "-s", "-C", folder, f"KDIR={headers_of(release)}", "W=1", "C=1")
    _run("make", "-s", "-C", headers_of(release), f"M={fake}", "modules")
    shutil.copy(fake / "fake_board.ko", folder)
    options = ("-m32", "-nostdlib", "-static", "-fno-pie", "-I/usr/include/x86_64-linux-gnu")
    _run("gcc", *options, f"-I{folder}", GUEST / "caller32.c", "-o", folder / "caller32")
    return [line for line in output.splitlines() if "BTF" not in line]


def boot(release, folder, processors, jobs):
    """Run `jobs`, each a guest function's name and its arguments, in a built folder."""
    (folder / "jobs.json").write_text(json.dumps(jobs))
    # The guest sees this machine's files read-only, for Python's sake, and has no network.
    checks = "slub_debug=FZP preempt=full oops=panic panic=-1"
    console = _run(
        need_program("qemu-system-x86_64", "qemu-system-x86"),
        *("-accel", "tcg", *processors, "-cpu", "Nehalem", "-m", "512", "-nic", "none"),
        *("-nodefaults", "-display", "none", "-serial", "stdio", "-no-reboot"),
        *("-kernel", KERNELS / release / "boot" / f"vmlinuz-{release}"),
        *("-initrd", _initramfs(release, folder)),
        *("-append", f"console=ttyS0 quiet mitigations=off tsc=reliable {checks} edge_test_guest"),
        *("-virtfs", "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap"),
        *("-virtfs", f"local,path={folder},mount_tag=work,security_model=none"),
    )
    assert (folder / "results.json").exists(), console
    log = (folder / "kernel.log").read_text().partition("guest: ready\n")[2]
    return Run(json.loads((folder / "results.json").read_text()), log.splitlines())


def _initramfs(release, folder):
    tree = folder / "initramfs"
    for name in ("modules", "host"):
        (tree / name).mkdir(parents=True)
    shutil.copy(need_program("busybox", "busybox-static"), tree / "busybox")
    (tree / "init").write_text(_INIT.format(root=ROOT, python=sys.executable, work=folder))
    (tree / "init").chmod(0o755)

    modprobe = (need_program("modprobe", "kmod"), "-d", KERNELS / release, "-S", release)
    steps = _run(*modprobe, "--show-depends", "-a", "virtio_pci", "9pnet_virtio", "9p").splitlines()
    paths = dict.fromkeys(step.split()[1] for step in steps if step.startswith("insmod"))
    for number, path in enumerate(paths):
        shutil.copy(path, tree / "modules" / f"{number:02}-{Path(path).name}")

    names = "\n".join(str(path.relative_to(tree)) for path in sorted(tree.rglob("*")))
    cpio = need_program("cpio", "cpio")
    _run(cpio, "-o", "-H", "newc", "-O", folder / "initramfs.cpio", cwd=tree, stdin=names)
    return folder / "initramfs.cpio"


def _run(*command, cwd=None, stdin=""):
    # An outer `make test-kernel` must not pass its flags on to the kernel's build.
    environment = {key: value for key, value in os.environ.items() if not key.startswith("MAKE")}
    result = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env=environment,
        input=stdin,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        timeout=_TIMEOUT_S,
    )
    assert result.returncode == 0, result.stdout
    return result.stdout
