#!/bin/sh
# First boot, part two: installs the runtime from the payload and provisions the board.
# Its unit tries again every minute until this succeeds.
set -eu
payload=$(cd "$(dirname "$0")" && pwd)

# Not to the journal, which Trixie forgets at the reboot below.
log=/var/log/edge-bci-install.log
install -m 640 -g adm /dev/null "$log"
exec >>"$log" 2>&1

# A board has no clock battery, and apt and TLS refuse a date in the past.
for _ in $(seq 30); do
    timedatectl 2>/dev/null | grep -q 'synchronized: no' || break
    sleep 2
done

sh "$payload/environment.sh" "$payload"
/opt/edge-bci/venv/bin/edge provision --config "$payload/edge.toml"

# A bundle that fails its checks here would fail them every minute: carry on without it.
if [ -f "$payload/bundle.edge" ]; then
    sha256=$(sha256sum <"$payload/bundle.edge" | cut -c1-64)
    runuser -u edge-bci -- /opt/edge-bci/release 1 install "$sha256" <"$payload/bundle.edge" || {
        cp "$payload/bundle.edge" /opt/edge-bci/refused.edge
        echo "The bundle was refused, and is kept as /opt/edge-bci/refused.edge."
    }
fi

systemctl disable edge-bci-install.service
rm -r /etc/systemd/system/edge-bci-install.service "$payload"
systemctl --no-block reboot
