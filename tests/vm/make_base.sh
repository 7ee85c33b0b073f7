#!/bin/bash
# Makes the part of the guest that does not depend on shmq: FOLDER/vmlinuz, and FOLDER/base.cpio,
# a minimal Debian with systemd. It is the host's release, so the host's programs run in it.
# Needs root, for debootstrap.
set -euo pipefail

folder=${1:?usage: make_base.sh FOLDER}
# shellcheck source=/dev/null
suite=$(. /etc/os-release && echo "$VERSION_CODENAME")
# shellcheck disable=SC2016 # apt expands it
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Created-By: Packages' "Codename: $suite" |
  sed -n 1p)
kernel=$(apt-cache depends linux-image-cloud-amd64 2>/dev/null |
  sed -n 's/^ *Depends: \(linux-image-.*\)/\1/p') || true
if [[ -z $mirror || -z $kernel ]]; then
  echo "The guest needs the package lists of Debian for amd64. Run: sudo apt-get update" >&2
  exit 1
fi

work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
chmod 755 "$work"
cd "$work"

apt-get download -qq -o APT::Sandbox::User=root "$kernel"
dpkg-deb --fsys-tarfile linux-image-*.deb | tar -x --wildcards './boot/vmlinuz-*'

# In a mount namespace of its own, so that an interrupted run leaves nothing mounted.
if ! unshare --mount debootstrap --variant=minbase --include=systemd,dbus "$suite" tree \
  "$mirror" >log 2>&1; then
  tail -n 20 log >&2
  exit 1
fi
rm -rf tree/var/cache/apt tree/var/lib/apt tree/usr/share/{doc,info,locale,man,zoneinfo}

cp boot/vmlinuz-* "$folder/vmlinuz"
(cd tree && find . -print0 | cpio --null --create --format=newc --quiet) >"$folder/base.cpio.new"
mv "$folder/base.cpio.new" "$folder/base.cpio"
