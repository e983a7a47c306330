#!/usr/bin/env bash
# Fuzzes each target for SECONDS under AddressSanitizer, starting from seeds that stook makes.
# Needs cargo-fuzz.
#
# FEATURES=portable fuzzes the code that processors without AVX2 run.
# STOOK names a program to make the seeds with, to save building one.
#
# usage: fuzz/run.sh [SECONDS [TARGET...]]
set -euo pipefail
cd "$(dirname "$0")/.."
# The sanitizer is an unstable option, which this lets a stable toolchain take.
export RUSTC_BOOTSTRAP=1
seconds=${1:-300}
targets=("${@:2}")
[ ${#targets[@]} -gt 0 ] || mapfile -t targets < <(cargo fuzz list)

seed() {
    local stook=${STOOK:-target/release/stook} corpus=fuzz/corpus
    [ -n "${STOOK:-}" ] || env -u RUSTC_BOOTSTRAP cargo build --release --locked
    mkdir -p $corpus/{sheaf,lzw,lz78,huffman,rle,lzw_trained,table,container,classic_lz78,z78,lzwzip,huf,z,lab,tar,zip,name_list,parity,notes,history}
    mkdir -p $corpus/{sevenz,deb,xz,bzip2,lz4,age,bwt,lzma,mixed,filters}
    for mode in 0 1 2 3 4 5 6 7 8 9 A B; do
        printf '%b' "\x0$mode\x40\x28\x10\x30" | cat - rustfmt.toml LICENSE-MIT >$corpus/sheaf/$mode
    done
    for codec in lzw lz78 huffman rle bwt lzma mixed; do cp Cargo.toml $corpus/$codec/; done
    # Machine code and tables of numbers, from the program itself.
    for place in 20 1000 9000; do
        dd if="$stook" of=$corpus/mixed/$place bs=1000 skip=$place count=12 status=none
    done
    for filter in 1 2 3; do
        printf '%b' "\x0$filter\x08\x04" | cat - $corpus/mixed/9000 | head -c 500 >$corpus/filters/$filter || true
    done
    printf '\0\0' | cat - rustfmt.toml >$corpus/lzw_trained/text
    for pair in lz78:classic_lz78 z78:z78 lzwzip:lzwzip huf:huf Z:z xz:xz lzma:xz bz2:bzip2 lz4:lz4; do
        $stook compress -qf -F "${pair%:*}" Cargo.toml -o "$corpus/${pair#*:}/${pair%:*}"
    done
    for pair in lab-lzw:lab lab-rle:lab tar:tar tar.gz:tar tar.Z:tar zip:zip stook:container; do
        $stook create -qf -F "${pair%:*}" "$corpus/${pair#*:}/${pair%:*}" ./*.toml fuzz/fuzz_targets/z*
    done
    cp tests/foreign/*.7z $corpus/sevenz/
    cp tests/foreign/*.deb $corpus/deb/
    for format in stook tar.gz zip; do
        $stook create -q - -F $format ./*.toml -r age1w2jjg9h2gskhhcm9ckq2s8y6acpjespp765ml80h5v652nv0wvqsk72khe >$corpus/age/$format
    done
    { echo '-----BEGIN AGE ENCRYPTED FILE-----' && base64 -w64 $corpus/age/zip && echo '-----END AGE ENCRYPTED FILE-----'; } >$corpus/age/text
    cp tests/golden/v1-{added,merged,lzw-pieces,sheaf-shared,masked-xattr,parity,synced,chunks,sheaf-primer,level-9}.stook $corpus/container/
    # The first table of each golden archive, and one small bundle in the form that `container` seals.
    for archive in tests/golden/*.stook; do
        len=$(od -An -tu4 -j24 -N4 "$archive")
        head -c $((56 + len)) "$archive" | tail -c +57 >"$corpus/table/${archive##*/}"
    done
    printf '\1\40\11\0\0\0\3\14\14\0\0\0\1\3\1\0\1\2\1\0\1\7\7ab\1ac\1b\2\2\1\1x\0\0\0\0\0\0\0\0' >$corpus/container/frames
}

[ -d fuzz/corpus ] || seed
# Tracing every comparison makes a codec several times slower, and finds no checksum.
for target in "${targets[@]}"; do
    cargo fuzz build --debug-assertions --no-trace-compares --codegen-units 8 --features "${FEATURES:-}" "$target"
done
binaries=$(echo fuzz/target/*-*/release)
mkdir -p fuzz/artifacts
# With this much code, entropic scheduling would take a third of the time.
# shellcheck disable=SC2016
printf '%s\n' "${targets[@]}" | xargs -P "${JOBS:-$(nproc)}" -I{} sh -c '
    log=fuzz/artifacts/$2.log
    # A header of LZMA or PPMd may ask for a dictionary of 1 GiB, most of which is never touched.
    case $2 in sevenz | deb | xz | zip) memory=1100 ;; *) memory=512 ;; esac
    "$0/$2" "fuzz/corpus/$2" -max_total_time="$1" -entropic=0 -max_len=16384 -timeout=20 -malloc_limit_mb=$memory -rss_limit_mb=4096 \
        -artifact_prefix="fuzz/artifacts/$2-" >"$log" 2>&1
    status=$?
    echo "$2: $(tail -n 1 "$log")"
    exit $status' "$binaries" "$seconds" {}
