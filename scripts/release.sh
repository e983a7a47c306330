#!/usr/bin/env bash
# Builds the packages of a release in target/dist: a stripped program for each system, with completions,
# the manual and licences, and a file of checksums. It needs what scripts/cross.sh does.
set -euo pipefail
cd "$(dirname "$0")/.."

target=$(realpath -m "${CARGO_TARGET_DIR:-target/cross}")
dist=$PWD/target/dist
version=$(cargo pkgid | sed 's/.*[#@]//')
stook=$target/x86_64-unknown-linux-musl/release/stook
export CARGO_TARGET_DIR=$target CARGO_PROFILE_RELEASE_STRIP=true
SOURCE_DATE_EPOCH=$(git log -1 --format=%ct)
export SOURCE_DATE_EPOCH

# The licence files of every crate that goes into the program, and of the C libraries inside those.
third_party_licences() {
    cargo tree --locked --target "$1" --edges normal --prefix none --format '{p}|{l}' | sed 's/ (\*)$//' | sort -u |
        while IFS='|' read -r package licence; do
            read -r name number _ <<<"$package"
            [ "$name" != stook ] || continue
            printf '\n======== %s %s: %s\n\n' "$name" "$number" "$licence"
            find "${CARGO_HOME:-$HOME/.cargo}"/registry/src/*/"$name-${number#v}" -maxdepth 4 -type f \
                \( -iname 'licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' \) -print0 | sort -z | xargs -0r cat
        done
}

# package SYSTEM TRIPLE NAME EXTENSION PROGRAM
package() {
    local folder=$dist/stook-$version-$3
    scripts/cross.sh "$1" build --release --locked
    mkdir -p "$folder/completions"
    cp -r "$target/$2/release/$5" README.md LICENSE-MIT LICENSE-APACHE docs "$folder/"
    third_party_licences "$2" >"$folder/LICENSES-THIRD-PARTY"
    "$stook" man >"$folder/stook.1"
    for pair in bash:stook.bash zsh:_stook fish:stook.fish powershell:_stook.ps1; do
        "$stook" completions "${pair%:*}" >"$folder/completions/${pair#*:}"
    done
    "$stook" create "$folder.$4" -C "$dist" "${folder##*/}" --reproducible --no-xattrs --level 9
    rm -r "$folder"
}

rm -rf "$dist"
# The static program comes first, since it packs them all.
package static x86_64-unknown-linux-musl x86_64-linux tar.gz stook
package arm64 aarch64-unknown-linux-gnu arm64-linux tar.gz stook
package windows x86_64-pc-windows-gnu x86_64-windows zip stook.exe
(cd "$dist" && sha256sum stook-* | tee SHA256SUMS)
