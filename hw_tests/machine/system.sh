#!/bin/sh
# Writes an Arm Debian with the services of Raspberry Pi OS Lite, and no doseguard, to a folder.
#   system.sh FOLDER [APT_SOURCES]
set -eu
folder=$1
shift
packages=linux-image-arm64,systemd-sysv,systemd-timesyncd,udev,dbus,kmod,fake-hwclock,procps
packages=$packages,e2fsprogs,dosfstools,python3,bluez,network-manager,wpasupplicant,dnsmasq-base
packages=$packages,nftables,iw,iproute2,wireless-regdb,rfkill,tzdata
# Only the tests use these.
packages=$packages,qemu-guest-agent,busybox,curl,socat
modules="virtio_pci virtio_blk virtio_console ext4 crc32c_generic i6300esb"
mmdebstrap --mode=unshare --variant=minbase --architectures=arm64 --include="$packages" \
    --dpkgopt='path-exclude=/usr/share/doc/*' --dpkgopt='path-exclude=/usr/share/man/*' \
    --dpkgopt='path-exclude=/usr/share/locale/*' \
    --essential-hook='mkdir -p "$1/etc/initramfs-tools/conf.d" "$1/usr/share/initramfs-tools/modules.d"' \
    --essential-hook="upload '$(dirname "$0")/initramfs.conf' /etc/initramfs-tools/conf.d/small" \
    --essential-hook="printf '%s\n' $modules >\"\$1/usr/share/initramfs-tools/modules.d/virt\"" \
    bookworm "$folder" "$@"
