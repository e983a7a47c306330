#!/usr/bin/env bash
# Makes the benchmark inputs, which take 2.7 GB. It needs npm and pip. Run `apt-get update` first.
#
#   go, linux, linux.tar.xz, gcide, gcide-4k   from Debian 12's packages
#   node, site                                 packages from npm and PyPI, as they are installed
#   records, tables, arrays                    generated
#
# usage: scripts/fetch-inputs.sh DIR
set -euo pipefail

dir=${1:?usage: fetch-inputs.sh DIR}
mkdir -p "$dir"
dir=$(realpath "$dir")
for name in go linux gcide gcide-4k node site records tables arrays; do
    if [ -e "$dir/$name" ]; then
        echo "fetch-inputs.sh: $dir/$name already exists" >&2
        exit 1
    fi
done
scripts=$(realpath "$(dirname "$0")")
"$scripts/make-records.py" "$dir/records"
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

mkdir project
npm install --prefix project --ignore-scripts --no-audit --no-fund --loglevel error \
    typescript@7 webpack@5 jest@30 eslint@10 react@19 react-dom@19 express@5
mv project/node_modules "$dir/node"
python3 -m pip install --quiet --no-deps --no-compile --target "$dir/site" numpy pandas pillow
"$scripts/make-data.py" "$dir" "$dir/site"
