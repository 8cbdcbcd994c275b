#!/bin/sh
# Installs this bundle with no network.
#   sudo ./install.sh             the program in /opt/doseguard, its account and its service
#   ./install.sh --prefix FOLDER  the program alone
# An update sets LINK=candidate, so that `current` stays as it is until the trial is over.
set -eu
umask 022

fail() {
    echo "install.sh: $1" >&2
    exit 2
}

case "$#:${1:-}" in
0:) prefix=/opt/doseguard service=yes ;;
2:--prefix) prefix=$(realpath -m "$2") service=no ;;
*) fail "usage: install.sh [--prefix FOLDER]" ;;
esac
[ $service = no ] || [ "$(id -u)" = 0 ] || fail "run this with sudo, or give --prefix"
python=${PYTHON:-python3} link=${LINK:-current}
cd "$(dirname "$0")"
[ ! -d python ] || python=$PWD/python/bin/python3

check_bundle() {
    sha256sum --check --quiet SHA256SUMS || fail "the bundle is damaged; copy it again"
    # A 32-bit system often runs a 64-bit kernel, so Python is asked and not uname.
    here=$("$python" -c 'import sysconfig; print(sysconfig.get_config_var("SOABI"))') ||
        fail "this bundle is for $(cat TARGET), and no such Python runs here"
    [ "$here" = "$(cat TARGET)" ] || fail "this bundle is for $(cat TARGET), and this is $here"
    if [ -s SYSTEM_PACKAGES ] && ! "$python" -c 'import numpy, _cffi_backend' 2>/dev/null; then
        fail "first install the system's own packages: sudo apt install $(cat SYSTEM_PACKAGES)"
    fi
}

# Each install has a folder of its own, so a failed upgrade leaves the working one alone.
install_program() {
    mkdir -p "$prefix"
    folder=$(mktemp -d "$prefix/release-XXXXXX")
    trap 'rm -rf "$folder"' EXIT
    chmod 755 "$folder"
    if [ -d python ]; then
        cp -RP python "$folder"
        python=$folder/python/bin/python3
    fi
    shared=
    [ ! -s SYSTEM_PACKAGES ] || shared=--system-site-packages
    "$python" -m venv --without-pip $shared "$folder"
    site=$(echo "$folder"/lib/python3.??/site-packages)
    tar --extract --no-same-owner --warning=no-timestamp --file libraries.tar.gz --directory "$site"
    [ -d "$site/doseguard/__pycache__" ] ||
        "$folder/bin/python" -m compileall -qq -x '/doseguard_(host|models)/' "$site" || true
    printf '#!%s\nfrom doseguard.cli.main import main\n\nraise SystemExit(main())\n' \
        "$folder/bin/python" >"$folder/bin/doseguard"
    chmod 755 "$folder/bin/doseguard"
    findings=$(cd "$folder" && bin/doseguard doctor --socket none) || true
    echo "$findings"
    # The clock may well be wrong on a new device. That is no reason to refuse the program.
    [ "$(echo "$findings" | grep -Ec '^ok +(runtime|model|policies|guard) ')" = 4 ] &&
        ! echo "$findings" | grep -Eq '^FAILED +(runtime|model) ' ||
        fail "the new program fails its checks, and was not installed"
    trap - EXIT
    sync "$folder" --file-system
    ln -sfn "$(basename "$folder")" "$prefix/next"
    mv -T "$prefix/next" "$prefix/$link"
}

install_service() {
    id doseguard >/dev/null 2>&1 ||
        useradd --system --home-dir /var/lib/doseguard --shell /usr/sbin/nologin doseguard
    for group in dialout bluetooth audio; do
        ! getent group $group >/dev/null || usermod --append --groups $group doseguard
    done
    install -d -m 700 -o doseguard -g doseguard /var/lib/doseguard
    runuser -u doseguard -- sh -c 'umask 077; mkdir -p /var/lib/doseguard/.local/state/doseguard/page'
    install -d -m 750 -g doseguard /etc/doseguard
    [ -e /etc/doseguard/run.conf ] || install -m 640 -g doseguard run.conf /etc/doseguard/
    install -m 644 system/*.service system/*.path /etc/systemd/system/
    install -D -t /usr/local/lib/doseguard hotspot.sh system/*.sh
    install -D -m 644 system/stick.rules /etc/udev/rules.d/90-doseguard-stick.rules
    # Numbered, to come after Raspberry Pi OS's own.
    install -D -m 644 system/watchdog.conf /etc/systemd/system.conf.d/90-doseguard.conf
    install -D -m 644 system/log.conf /etc/systemd/journald.conf.d/90-doseguard.conf
    install -D -m 644 system/bluetooth.conf /etc/systemd/system/bluetooth.service.d/90-doseguard.conf
    ln -sf "$prefix/current/bin/doseguard" /usr/local/bin/doseguard
    # Each of these does nothing until it has a file to act on.
    systemctl --quiet --root=/ enable doseguard-protect doseguard-setup doseguard-pair \
        doseguard-hotspot doseguard-update.path
    systemctl daemon-reload
    systemctl start --no-block doseguard-update.path
    systemctl try-restart doseguard doseguard-page
    echo "Write /etc/doseguard/profile.toml and run.conf, then: sudo systemctl enable --now doseguard"
}

check_bundle
install_program
[ $service = no ] || install_service
echo "Installed $prefix/$link/bin/doseguard"
