#!/bin/sh
# Installs a Pi bundle into Debian 12's Arm Python under qemu, and runs `doseguard doctor` there.
# Run it on Debian 12. It writes only to FOLDER, and reuses what it downloaded there.
#   hw_tests/benchmarks/emulated_install.sh arm64|armhf BUNDLE.tar FOLDER
set -eu
arch=$1 bundle=$(realpath "$2")
mkdir -p "$3" && cd "$3"
root=$PWD/$arch/root site=$PWD/$arch/site
case $arch in
arm64) qemu="qemu-aarch64-static -cpu cortex-a72" packages= ;;
armhf) qemu=qemu-arm-static packages="python3-numpy python3-cffi-backend" ;;
esac

if [ ! -d qemu ]; then
    apt-get download -qq qemu-user-static
    dpkg -x qemu-user-static*.deb qemu
fi
if [ ! -d "$root" ]; then
    mkdir -p "$arch/state/lists/partial" "$arch/cache/archives/partial"
    touch "$arch/state/status"
    apt="apt-get -qq -o APT::Architecture=$arch -o APT::Architectures::=$arch
        -o Dir::State=$PWD/$arch/state -o Dir::State::status=$PWD/$arch/state/status
        -o Dir::Cache=$PWD/$arch/cache"
    $apt update
    $apt install --yes --download-only --no-install-recommends python3 libstdc++6 $packages
    for package in "$arch"/cache/archives/*.deb; do dpkg -x "$package" "$root"; done
fi

# LiteRT crashes on the x86 /proc/cpuinfo that qemu passes through. This one is a Cortex-A72's.
mkdir -p "$root/proc"
for cpu in $(seq 0 $(($(nproc --all) - 1))); do
    printf 'processor\t: %s\nFeatures\t: fp asimd evtstrm crc32 cpuid\nCPU implementer\t: 0x41\n' "$cpu"
    printf 'CPU architecture: 8\nCPU variant\t: 0x0\nCPU part\t: 0xd08\nCPU revision\t: 3\n\n'
done >"$root/proc/cpuinfo"

rm -rf "$arch/bundle" "$site"
mkdir "$arch/bundle"
tar -xf "$bundle" -C "$arch/bundle" --strip-components 1
# Unpacked packages lack the links that choose a BLAS.
blas=$(find "$root/usr/lib" -maxdepth 2 -name blas -o -name lapack | tr '\n' :)
python="qemu/usr/bin/$qemu -L $root -E LD_LIBRARY_PATH=$blas -E PYTHONPATH=$site $root/usr/bin/python3.11"
$python "$arch/bundle/pip.whl/pip" --isolated install --quiet --no-index --no-deps --no-compile \
    --root-user-action ignore --disable-pip-version-check --target "$site" "$arch"/bundle/wheels/*.whl
python3.11 -m compileall -q "$site" >/dev/null || true # bytecode is the same on every machine
echo "Installed size: $(du -s --block-size=1MB "$site" | cut -f1) MB"
$python -m doseguard doctor --socket none
