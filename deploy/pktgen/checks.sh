#!/bin/bash
# What the scripts beside this one check before they send anything.

usage() {
    echo "usage: $0 $1" >&2
    exit 2
}

refuse() {
    echo "error: $1" >&2
    exit 2
}

fail() {
    echo "error: $1" >&2
    exit 1
}

check_interface() {
    ip link show dev "$1" >/dev/null 2>&1 || refuse "there is no interface $1; \`ip link\` lists them"
}

check_capture() {
    [[ -f $1 && -r $1 ]] || refuse "cannot read $1; write it with \`cyclegate pktgen --pcap\`"
}

# Zero would mean "for ever" to each of these generators.
check_number() {
    [[ $2 =~ ^[1-9][0-9]{0,8}$ ]] || refuse "$1 is a whole number from 1 to 999999999, not \`$2\`"
}
