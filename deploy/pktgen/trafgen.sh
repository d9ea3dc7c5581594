#!/bin/bash
# Replays a capture of `cyclegate pktgen --pcap` once with trafgen, at its own pace or at a set rate.
set -euo pipefail
# shellcheck source=deploy/pktgen/checks.sh
source "$(dirname "$0")/checks.sh"

[[ $# -eq 2 || $# -eq 3 ]] || usage "INTERFACE FILE.pcap [FRAMES_PER_SECOND]"
interface=$1 capture=$2 pace=()
check_interface "$interface"
check_capture "$capture"
# trafgen takes any other file for its own packet language.
[[ $capture == *.pcap ]] || refuse "the name of the capture must end in .pcap"
if [[ $# -eq 3 ]]; then
    check_number FRAMES_PER_SECOND "$3"
    # Its --rate would send each second's frames in one burst.
    pace=(--gap "$((1000000000 / $3))ns")
fi
command -v trafgen >/dev/null || fail "trafgen is not on PATH; it is in the package netsniff-ng"

# Without the first two flags it changes the host's socket memory and interrupt affinity.
exec trafgen --no-sock-mem --notouch-irq --cpus 1 --in "$capture" --out "$interface" "${pace[@]}"
