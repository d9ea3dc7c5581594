#!/bin/bash
# Adds background load with the kernel's pktgen: UDP frames of 64 to 1,518 octets, for a set time.
# The address ff:ff:ff:ff:ff:ff makes it a broadcast storm. CORE names the core that sends.
set -euo pipefail
# shellcheck source=deploy/pktgen/checks.sh
source "$(dirname "$0")/checks.sh"

[[ $# -eq 4 ]] || usage "INTERFACE DESTINATION_MAC FRAMES_PER_SECOND SECONDS"
interface=$1 destination=$2 rate=$3 seconds=$4 folder=/proc/net/pktgen
thread=$folder/kpktgend_${CORE:-0}
check_interface "$interface"
[[ $destination =~ ^([[:xdigit:]]{2}:){5}[[:xdigit:]]{2}$ ]] ||
    refuse "DESTINATION_MAC has six octets, such as 02:00:00:00:00:0b"
check_number FRAMES_PER_SECOND "$rate"
check_number SECONDS "$seconds"
[[ -d $folder ]] || fail "the kernel's pktgen is not loaded; try: sudo modprobe pktgen"
[[ -w $thread ]] || fail "cannot write $thread; run as root, and name a core that exists in CORE"
# "start" starts every device that any thread has.
if grep -qE '^(Running|Stopped): +[^ ]' "$folder"/kpktgend_*; then
    fail "the kernel's pktgen has devices already; remove them with: echo reset >$folder/pgctrl"
fi

# A setting that is refused does not always fail the write.
configure() {
    echo "$2" >"$1"
    grep -q '^Result: OK' "$1" || fail "pktgen refused \`$2\`: $(grep '^Result' "$1")"
}

trap 'echo rem_device_all >"$thread"' EXIT
configure "$thread" "add_device $interface"
for setting in "count $((rate * seconds))" "ratep $rate" "clone_skb 0" \
    "min_pkt_size 60" "max_pkt_size 1514" "flag TXSIZE_RND" "dst_mac $destination" \
    "src_min 198.18.0.1" "src_max 198.18.0.1" "dst 198.19.0.1" "udp_dst_min 9" "udp_dst_max 9"; do
    configure "$folder/$interface" "$setting"
done

# The write lasts as long as the run, and a signal to the writer ends both.
status=0
timeout --foreground $((seconds + 1)) tee "$folder/pgctrl" <<<start >/dev/null || status=$?
sed -n '/^Result/,$p' "$folder/$interface"
[[ $status -ne 124 ]] || fail "$interface cannot send $rate frames a second; lower the rate"
exit "$status"
