#!/bin/bash
# Builds the Debian package from the crate's metadata, and prints its path. Needs dpkg-dev and jq.
#
#     deploy/debian/build.sh [BINARY [FOLDER]]
#
# Without BINARY it makes a release build. FOLDER is target/debian unless given.
set -euo pipefail
umask 022
project=$(realpath "$(dirname "$0")/../..")
manifest=(--manifest-path "$project/Cargo.toml")
metadata=$(cargo metadata "${manifest[@]}" --no-deps --format-version 1)
target=$(jq -r .target_directory <<<"$metadata")
binary=${1:-$target/release/cyclegate}
folder=${2:-$target/debian}
[[ $# -gt 0 ]] || cargo build "${manifest[@]}" --release --locked

crate() {
    jq -r ".packages[] | select(.name == \"cyclegate\") | $1" <<<"$metadata"
}

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/root
doc=$root/usr/share/doc/cyclegate

install -D --strip "$binary" "$root/usr/bin/cyclegate"
"$root/usr/bin/cyclegate" manuals "$root/usr/share"
gzip -9n "$root"/usr/share/man/man1/*
install -Dm644 "$project/deploy/systemd/cyclegate.service" -t "$root/usr/lib/systemd/system"
install -Dm644 "$project/deploy/systemd/cyclegate.sysusers" "$root/usr/lib/sysusers.d/cyclegate.conf"
install -D "$project"/deploy/debian/{postinst,prerm} -t "$root/DEBIAN"
# The package owns no file in here, so no upgrade or removal touches the configuration.
mkdir -p "$root/etc/cyclegate" "$doc"
cp -r --no-preserve=mode "$project"/{README.md,docs,examples,deploy} "$doc"
rm -r "$doc"/deploy/{debian,systemd,Containerfile*}
{
    printf 'License: %s\n\nApache-2.0 is in /usr/share/common-licenses.\n\n' "$(crate .license)"
    cat "$project/LICENSE-MIT"
    printf '\nThe program holds the crate triple_buffer, unchanged, under MPL-2.0, which is there too.\n'
    printf 'Cargo fetches its source along with that of cyclegate.\n'
} >"$doc/copyright"

# dpkg-shlibdeps works only in what looks like a source package.
install -D /dev/null "$work/debian/control"
libraries=$(cd "$work" && dpkg-shlibdeps --warnings=0 -O root/usr/bin/cyclegate)
# A tilde sorts a pre-release before its release.
version=$(crate '.version | sub("-"; "~")')
architecture=$(dpkg --print-architecture)
cat >"$root/DEBIAN/control" <<END
Package: cyclegate
Version: $version
Architecture: $architecture
Maintainer: $(crate .metadata.deb.maintainer)
Installed-Size: $(du -sk "$root/usr" | cut -f1)
Depends: ${libraries#*=}, $(crate .metadata.deb.depends)
Recommends: $(crate .metadata.deb.recommends)
Section: $(crate .metadata.deb.section)
Priority: optional
Description: $(crate .description)
$(crate '.metadata.deb."extended-description"' | sed 's/^/ /')
END
(cd "$root" && find usr -type f -print0 | sort -z | xargs -0 md5sum >DEBIAN/md5sums)

mkdir -p "$folder"
package=$folder/cyclegate_${version}_$architecture.deb
dpkg-deb --root-owner-group -Zgzip -z6 --build "$root" "$package" >&2
echo "$package"
