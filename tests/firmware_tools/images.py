"""Small but real card images, and reading them with tools that the product does not use."""

import json
import subprocess

from tests.support import need_program

MEGABYTE = 1 << 20
CMDLINE = "console=serial0,115200 console=tty1 root=PARTUUID=5e3da3da-02 rootfstype=ext4 rootwait"
CONFIG = "dtparam=audio=on\nauto_initramfs=1\n\n[cm4]\notg_mode=1\n"
BOOT_FILES = {
    "bookworm": {
        "cmdline.txt": f"{CMDLINE} quiet init=/usr/lib/raspberrypi-sys-mods/firstboot\n",
        "initramfs8": "initramfs",
    },
    "trixie": {
        "cmdline.txt": f"{CMDLINE} resize\n",
        "initramfs8": "initramfs",
        "user-data": "#cloud-config\n",
        "meta-data": "dsmode: local\n",
    },
    "bullseye": {"cmdline.txt": f"{CMDLINE}\n", "config.txt": "dtparam=audio=on\n"},
}


def tool(program, package, *arguments, **options):
    command = [need_program(program, package), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def make_image(path, release="bookworm", bits=64, boot_megabytes=40):
    """FAT then ext4. The boot partition starts off any round boundary, to try the writer."""
    work = path.with_name(f"{path.name}.parts")
    files = {"config.txt": CONFIG, "kernel8.img": "kernel", "overlays/README": "overlays"}
    files |= BOOT_FILES[release] | ({"kernel7.img": "kernel"} if bits == 32 else {})
    files = {f"boot/{name}": text for name, text in files.items()}
    for name, text in (files | {"root/etc/os-release": f"VERSION_CODENAME={release}\n"}).items():
        (work / name).parent.mkdir(parents=True, exist_ok=True)
        (work / name).write_text(text)

    boot_start, boot_sectors, root_sectors = 2056, boot_megabytes * 2048, 8192
    root_start = boot_start + boot_sectors
    with path.open("wb") as file:
        file.truncate((root_start + root_sectors) * 512)
    table = f"{boot_start},{boot_sectors},c\n{root_start},{root_sectors},83\n"
    tool("sfdisk", "fdisk", "--no-tell-kernel", path, input=table)
    fat = ["-F", 32] if boot_megabytes >= 40 else []
    tool("mkfs.vfat", "dosfstools", *fat, "--offset", boot_start, path, boot_sectors // 2)
    tool(
        "mcopy",
        "mtools",
        "-s",
        "-i",
        f"{path}@@{boot_start * 512}",
        *(work / "boot").iterdir(),
        "::/",
    )
    offset = f"offset={root_start * 512}"
    tool(
        "mkfs.ext4",
        "e2fsprogs",
        "-qF",
        "-E",
        offset,
        "-d",
        work / "root",
        path,
        f"{root_sectors // 2}k",
    )
    return path


def partitions(image):
    """Each partition's bytes, by sfdisk's reading of the table."""
    table = json.loads(tool("sfdisk", "fdisk", "--json", image))["partitiontable"]["partitions"]
    data = image.read_bytes()
    return [data[entry["start"] * 512 : (entry["start"] + entry["size"]) * 512] for entry in table]


def unpack_boot(image, folder):
    """Check the boot partition with fsck, and unpack it with 7-Zip."""
    partition = image.with_name(f"{image.name}.fat")
    partition.write_bytes(partitions(image)[0])
    tool("fsck.vfat", "dosfstools", "-n", partition)
    tool("7z", "p7zip-full", "x", "-y", "-tfat", f"-o{folder}", partition)
    partition.unlink()
    return folder
