#!/usr/bin/env bash
# Fetches the benchmark inputs from Debian 12's packages: the trees `go` and `linux`, and the text
# `gcide`, whole and cut into 4 KiB files, and linux's own `.tar.xz`. It also makes `records`.
# They take 2.3 GB. Run `apt-get update` first.
#
# usage: scripts/fetch-inputs.sh DIR
set -euo pipefail

dir=${1:?usage: fetch-inputs.sh DIR}
mkdir -p "$dir"
dir=$(realpath "$dir")
for name in go linux gcide gcide-4k records; do
    if [ -e "$dir/$name" ]; then
        echo "fetch-inputs.sh: $dir/$name already exists" >&2
        exit 1
    fi
done
"$(dirname "$0")/make-records.py" "$dir/records"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

apt-get download golang-1.19-src linux-source-6.1 dict-gcide
for package in ./*.deb; do
    dpkg-deb -x "$package" root
done

cp -a root/usr/share/go-1.19 "$dir/go"
mkdir "$dir/linux" "$dir/gcide-4k"
tar -xf root/usr/src/linux-source-6.1.tar.xz -C "$dir/linux" --strip-components 1
cp root/usr/src/linux-source-6.1.tar.xz "$dir/linux.tar.xz"
zcat root/usr/share/dictd/gcide.dict.dz >"$dir/gcide"
split -b 4096 -d -a 5 "$dir/gcide" "$dir/gcide-4k/"
