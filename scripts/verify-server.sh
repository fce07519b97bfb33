#!/usr/bin/env bash
# Follows docs/deployment.md inside the emulated machine that verify-install.sh boots.
# The cards in slots 11 and 12 are the appliance's; 10 and 13 are two hosts that it joins.
set -Eeuo pipefail

grep -qF "systemd.run=$0" /proc/cmdline || {
	echo "this rebinds cards and rewrites /etc: run \`verify-install.sh server\` instead" >&2
	exit 2
}
exec >/dev/console 2>&1
trap 'journalctl --no-pager -o cat -n 60 -u classifier -u classifier-umtp' EXIT
set -x

config=/etc/classifier/classifier.yaml
lan=0000:00:11.0 wan=0000:00:12.0

fails() { if "$@"; then return 1; fi; }

eventually() {
	for _ in {1..30}; do
		if "$@"; then return; fi
		sleep 1
	done
	return 1
}

# add_host moves the card at $2 into the namespace $1, with the address $3.
add_host() {
	local card
	eventually test -d "/sys/bus/pci/devices/$2/net"
	card=$(ls "/sys/bus/pci/devices/$2/net")
	ip netns add "$1"
	ip link set "$card" netns "$1" name eth0
	ip netns exec "$1" ethtool -K eth0 tx off >/dev/null
	ip -n "$1" address add "$3/24" dev eth0
	ip -n "$1" link set eth0 up
}

# echoes sends a datagram from the host $1 to the address $2, and wants it back.
echoes() {
	[[ $(ip netns exec "$1" socat -t 3 - "UDP:$2:7" <<<hello) == hello ]]
}

udevadm settle
add_host inside 0000:00:10.0 192.0.2.1
add_host outside 0000:00:13.0 192.0.2.2
for host in inside outside; do
	systemd-run --quiet ip netns exec "$host" socat UDP-RECVFROM:7,fork PIPE
done

sed -i "s/0000:3b:00.0/$lan/; s/0000:3b:00.1/$wan/; s/^hugepages: auto/hugepages: on/" "$config"
fails classifier doctor --config "$config"
printf 'pci %s vfio-pci\n' "$lan" "$wan" >>/etc/dpdk/interfaces
systemctl restart dpdk
# Exactly as many as the doctor asks for must do.
hugepages.sh "$(classifier doctor --config "$config" | sed -n 's/.*hugepages.sh \([0-9]*\).*/\1/p')"
classifier doctor --config "$config"
systemd-analyze verify --man=no classifier.service classifier-umtp.service

fails ip netns exec inside ping -c 1 -W 2 192.0.2.2
systemctl enable --now classifier
pid=$(systemctl show --value -p MainPID classifier)
eventually ip netns exec inside ping -c 1 -W 2 192.0.2.2
eventually echoes inside 192.0.2.2
fails echoes outside 192.0.2.1
classifier ctl status

sed -i 's/^default: drop/default: maybe/' /etc/classifier/rules.yaml
fails systemctl reload classifier
sed -i 's/^default: maybe/default: pass/' /etc/classifier/rules.yaml
systemctl reload classifier
eventually echoes outside 192.0.2.1

# The watchdog leaves a healthy appliance alone, and replaces a frozen one.
sleep 15
[[ $(systemctl show --value -p MainPID classifier) == "$pid" ]]
kill -STOP "$pid"
eventually test ! -d "/proc/$pid"
eventually echoes inside 192.0.2.2

systemctl stop classifier
[[ $(systemctl show --value -p Result classifier) == success ]]

# The same wire through kernel interfaces.
dpdk-devbind.py --bind=e1000e "$lan"
dpdk-devbind.py --bind=virtio-pci "$wan"
udevadm settle
for address in "$lan" "$wan"; do
	card=$(find "/sys/bus/pci/devices/$address/" -path '*/net/*' -prune -printf %f)
	ethtool -K "$card" gro off
	ip link set "$card" up
	sed -i "s/$address/$card/" "$config"
done
classifier doctor --config "$config"
systemctl start classifier
eventually echoes inside 192.0.2.2
systemctl stop classifier

# And the virtio card through AF_XDP, with the override that the page gives.
mkdir /etc/systemd/system/classifier.service.d
printf '[Service]\nCapabilityBoundingSet=CAP_SYS_ADMIN CAP_SYS_RESOURCE\nSystemCallFilter=bpf\n' \
	>/etc/systemd/system/classifier.service.d/override.conf
systemctl daemon-reload
sed -i 's/"\(enp0s18\)"/"net_af_xdp0,iface=\1"/; s/^hugepages: on/hugepages: auto/' "$config"
systemctl start classifier
eventually echoes inside 192.0.2.2
systemctl stop classifier

ip link set lo up multicast on
echo 'UMTP_FLAGS="--listen 127.0.0.1:9000 --peer 127.0.0.2:9000 --interface lo --join 239.1.2.3:5004"' >/etc/classifier/umtp.env
systemctl start classifier-umtp
timeout 60 socat -u UDP-RECVFROM:9000,bind=127.0.0.2 /dev/null
[[ $(systemctl show --value -p NRestarts classifier-umtp) == 0 ]]

set +x
echo "the server works"
