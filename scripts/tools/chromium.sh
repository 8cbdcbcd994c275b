#!/bin/sh
# Links Chromium and its driver into .tools/bin, after installing Debian's if it must and may.
set -eu
tools=$(cd "$(dirname "$0")/../.." && pwd)/.tools
mkdir -p "$tools/bin"

link_browser() {
    [ -x "$tools/bin/chromium" ] && [ -x "$tools/bin/chromedriver" ] && return 0
    browser=$(command -v chromium || command -v chromium-browser || command -v google-chrome) || return 1
    driver=$(command -v chromedriver) || return 1
    [ -x "$tools/bin/chromium" ] || ln -sf "$browser" "$tools/bin/chromium"
    [ -x "$tools/bin/chromedriver" ] || ln -sf "$driver" "$tools/bin/chromedriver"
}

link_browser && exit 0
if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends chromium chromium-driver
fi
link_browser && exit 0
echo "The page tests need Chromium (Debian: sudo apt install chromium chromium-driver)." >&2
exit 1
