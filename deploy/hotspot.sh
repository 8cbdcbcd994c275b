#!/bin/sh
# Makes this device a Wi-Fi hotspot at 10.42.0.1, now and at every boot, for the wearer's page.
#   sudo ./hotspot.sh [NAME]
# Set the Wi-Fi country first, with raspi-config, or the radio stays off.
# It takes the radio from any other Wi-Fi network. To undo it:
#   sudo rm /etc/doseguard/hotspot.conf && sudo reboot
set -eu

# The service's half. The connection lives in memory, so the system's files may be read-only.
if [ "${1:-}" = --up ]; then
    [ -z "${COUNTRY:-}" ] || iw reg set "$COUNTRY"
    rfkill unblock wifi || true
    nmcli radio wifi on
    nmcli connection delete doseguard-hotspot >/dev/null 2>&1 || true
    # The Pi's chip can fail to start a hotspot with protected management frames.
    nmcli connection add save no type wifi ifname wlan0 con-name doseguard-hotspot ssid "$NAME" \
        connection.autoconnect no connection.autoconnect-priority 100 \
        connection.autoconnect-retries 0 wifi.mode ap wifi.band bg wifi.powersave 2 \
        wifi-sec.key-mgmt wpa-psk wifi-sec.proto rsn wifi-sec.pairwise ccmp wifi-sec.group ccmp \
        wifi-sec.pmf disable wifi-sec.psk "$PASSWORD" \
        ipv4.method shared ipv4.addresses 10.42.0.1/24 ipv6.method disabled
    nmcli connection up doseguard-hotspot
    # Only now, or the hotspot would come up, go down and come up again.
    exec nmcli connection modify --temporary doseguard-hotspot connection.autoconnect yes
fi

name=${1:-doseguard}
password=$(tr -dc a-km-z2-9 </dev/urandom | head -c 16)
umask 077
quoted=$(printf %s "$name" | sed 's/["\\$`]/\\&/g')
printf 'NAME="%s"\nPASSWORD=%s\n' "$quoted" "$password" >/etc/doseguard/hotspot.conf
# Printed first, as a session over Wi-Fi ends when the hotspot comes up.
echo "Join the network \"$name\" with the password $password"
echo "Then: sudo systemctl enable doseguard-page && sudo systemctl restart doseguard-page"
systemctl restart doseguard-hotspot
