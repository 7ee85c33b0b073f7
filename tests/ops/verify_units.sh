#!/bin/bash
# Usage: verify_units.sh CMAKE BUILD_FOLDER QTOOL
# Installs the units under a prefix of their own, where systemd-analyze must have nothing to say.
set -euo pipefail
command -v systemd-analyze >/dev/null || exit 77

prefix=$(mktemp -d)
trap 'rm -rf "$prefix"' EXIT
"$1" --install "$2" --prefix "$prefix" --component systemd >/dev/null
verify() { systemd-analyze verify "$prefix"/lib/systemd/system/* 2>&1; }

if [[ $(verify) != *"$prefix/bin/qtool is not executable"* ]]; then
  echo "systemd-analyze did not miss $prefix/bin/qtool, so the units do not name it" >&2
  exit 1
fi
install -D "$3" "$prefix/bin/qtool"
remarks=$(verify) || remarks+=" (it failed)"
echo "$remarks"
[[ -z $remarks ]]

for service in "$prefix"/lib/systemd/system/*.service; do
  if ! grep -q '^After=.*nss-user-lookup\.target' "$service"; then
    echo "${service##*/} may look up a user before nss-user-lookup.target" >&2
    exit 1
  fi
done
