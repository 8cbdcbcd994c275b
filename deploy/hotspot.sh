#!/bin/sh
# Makes this device a Wi-Fi hotspot at 10.42.0.1, now and at every boot, for the wearer's page.
#   sudo ./hotspot.sh [NAME]
# Set the Wi-Fi country first, with raspi-config, or the radio stays off.
# It takes the radio from any other Wi-Fi network. To undo it:
#   sudo nmcli connection delete doseguard-hotspot
set -eu

name=${1:-doseguard}
password=$(tr -dc a-km-z2-9 </dev/urandom | head -c 16)
# Printed first, as a session over Wi-Fi ends when the hotspot comes up.
echo "Join the network \"$name\" with the password $password"
echo "Then: sudo systemctl enable doseguard-page && sudo systemctl restart doseguard-page"

nmcli connection delete doseguard-hotspot >/dev/null 2>&1 || true
nmcli connection add type wifi ifname wlan0 con-name doseguard-hotspot ssid "$name" \
    connection.autoconnect yes connection.autoconnect-priority 100 \
    wifi.mode ap wifi.band bg wifi.powersave 2 \
    wifi-sec.key-mgmt wpa-psk wifi-sec.proto rsn wifi-sec.pairwise ccmp wifi-sec.group ccmp \
    wifi-sec.psk "$password" \
    ipv4.method shared ipv4.addresses 10.42.0.1/24 ipv6.method disabled
nmcli connection up doseguard-hotspot
