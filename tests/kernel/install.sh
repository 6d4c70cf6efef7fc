#!/bin/sh
# Installs what the kernel tests need on Debian 12. Run it as root, after apt-get update.
# The kernels are only unpacked, for QEMU to boot. The system's own is left alone.
set -eu

kernels=/var/cache/edge-bci/kernels
install="apt-get -o DPkg::Lock::Timeout=300 install -y -qq --no-install-recommends"

$install qemu-system-x86 busybox-static cpio kmod xz-utils device-tree-compiler sparse make gcc
mkdir -p "$kernels"
cd "$(mktemp -d)"
for series in '6\.1\.0-[0-9]+' '6\.12\.[0-9]+\+deb12'; do
    release=$(apt-cache pkgnames linux-headers-6. | sed -nE "s/^linux-headers-($series-amd64)$/\1/p" |
        sort -V | tail -n 1)
    $install "linux-headers-$release"
    [ -d "$kernels/$release" ] && continue
    apt-get -qq -o APT::Sandbox::User=root download "linux-image-$release"
    dpkg -x ./*.deb "$kernels/partial"
    rm ./*.deb
    depmod -b "$kernels/partial" "$release"
    mv "$kernels/partial" "$kernels/$release"
done
