#!/bin/bash
# Replays a capture of `cyclegate pktgen --pcap` with Pktgen-DPDK, over and over for a set time.
# DEVICE is an interface of the kernel's, or the PCI address of a card that is bound to DPDK.
# PKTGEN names the program, and CORES its two cores: one for its console and one that sends.
set -euo pipefail
# shellcheck source=deploy/pktgen/checks.sh
source "$(dirname "$0")/checks.sh"

[[ $# -eq 4 ]] || usage "DEVICE FILE.pcap PERCENT_OF_LINK SECONDS"
device=$1 capture=$2 percent=$3 seconds=$4 program=${PKTGEN:-pktgen} cores=${CORES:-0,1}
if [[ $device =~ ^[[:xdigit:]]{4}:[[:xdigit:]]{2}:[[:xdigit:]]{2}\.[0-7]$ ]]; then
    port=(--allow "$device" --in-memory)
else
    check_interface "$device"
    port=(--no-pci --no-huge -m 2048 --no-shconf --vdev "net_af_packet0,iface=$device")
fi
check_capture "$capture"
[[ $percent =~ ^(100|[1-9][0-9]?(\.[0-9]+)?|0\.(0?[1-9])[0-9]*)$ ]] ||
    refuse "PERCENT_OF_LINK is a number from 0.01 to 100, not \`$percent\`"
check_number SECONDS "$seconds"
[[ $cores =~ ^[0-9]+,[0-9]+$ ]] || refuse "CORES names two cores, such as 2,3"
command -v "$program" >/dev/null || fail "Pktgen-DPDK is not on PATH; name its program in PKTGEN"

commands=$(mktemp --suffix .pkt)
trap 'rm -f "$commands"' EXIT
cat >"$commands" <<END
disable screen
enable 0 pcap
set 0 rate $percent
start 0
sleep $seconds
stop 0
quit
END
timeout --foreground --kill-after 5 $((seconds + 30)) \
    "$program" --lcores "0@${cores%,*},1@${cores#*,}" --no-telemetry "${port[@]}" \
    -- -m 1.0 -s "0:$capture" -f "$commands"
