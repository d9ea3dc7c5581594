#!/bin/bash
# Installs what the tests and linters need, and puts it on PATH. Source it from the project's root.
# Debian packages go to the system; everything else stays in target/tools.

tools=$PWD/target/tools
export PATH="$tools/python/bin:$tools/bin:$PATH:/usr/sbin:/sbin"

as_root() {
    if [[ $EUID -eq 0 ]]; then "$@"; else sudo "$@"; fi
}

can_be_root() {
    [[ $EUID -eq 0 ]] || { command -v sudo >/dev/null && sudo true; }
}

refresh_package_lists() {
    [[ -n ${package_lists_are_fresh:-} ]] || as_root apt-get update -qq
    package_lists_are_fresh=yes
}

install_packages() {
    local package missing=()
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
    done
    if [[ ${#missing[@]} -gt 0 ]]; then
        refresh_package_lists
        as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${missing[@]}"
    fi
}

# Takes programs from a package without installing it, which would start its server.
unpack() {
    local package=$1 folder=$tools/$1 program
    shift
    [[ -x $tools/bin/$1 ]] && return
    refresh_package_lists
    rm -rf "$folder"
    mkdir -p "$folder" "$tools/bin"
    (cd "$folder" && apt-get download -qq "$package" && dpkg-deb --extract ./*.deb .)
    # Of all that it depends on, only the libraries are needed.
    as_root env DEBIAN_FRONTEND=noninteractive apt-get satisfy -qq --no-install-recommends \
        "$(dpkg-deb --field "$folder"/*.deb Depends | tr , '\n' | grep '^ *lib' | grep -v libjs | paste -sd ,)"
    for program in "$@"; do
        printf '#!/bin/sh\nLD_LIBRARY_PATH="%s" exec "%s" "$@"\n' "$folder/usr/lib/$(gcc -dumpmachine)" \
            "$(find "$folder/usr" -path "*bin/$program")" >"$tools/bin/$program"
        chmod +x "$tools/bin/$program"
    done
}

unpack_promtool() {
    command -v promtool >/dev/null && return
    refresh_package_lists
    # Newer releases have it in a package of its own.
    if [[ -n $(apt-cache madison promtool) ]]; then unpack promtool promtool; else unpack prometheus promtool; fi
}

install_chromium() {
    command -v chromium >/dev/null && return
    refresh_package_lists
    # Ubuntu has it only as a snap.
    if [[ $(apt-cache madison chromium) == *Packages* ]]; then install_packages chromium; fi
}

install_python_tools() {
    local wanted=tests/program/tools/requirements.txt installed=$tools/python/requirements.txt
    cmp -s "$wanted" "$installed" && return
    python3 -m venv --clear "$tools/python"
    "$tools/python/bin/pip" install --quiet --disable-pip-version-check --requirement "$wanted"
    cp "$wanted" "$installed"
}

if command -v apt-get >/dev/null && can_be_root; then
    install_packages gcc libc6-dev linux-libc-dev clang llvm tshark iproute2 ethtool iputils-ping \
        python3-venv libxml2-utils shellcheck strace dpkg-dev jq systemd libdpdk-dev pkg-config \
        snmp dnsmasq-base
    unpack_promtool
    command -v prometheus >/dev/null || unpack prometheus prometheus
    install_chromium
    unpack lldpd lldpd lldpcli
    command -v trafgen >/dev/null || unpack netsniff-ng trafgen
    command -v dpdk-testpmd >/dev/null || unpack dpdk-dev dpdk-testpmd
else
    echo "Without apt and root nothing is installed; tests that lack a tool are reported as not run." >&2
fi
if python3 -c 'import ensurepip' 2>/dev/null; then
    install_python_tools
fi

# With DPDK the suite runs once, on a build that has it.
features=()
if pkg-config --atleast-version 22.11 libdpdk 2>/dev/null; then
    # shellcheck disable=SC2034 # For the scripts that source this one.
    features=(--features dpdk)
fi
