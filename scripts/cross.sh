#!/usr/bin/env bash
# Runs cargo for another system. The first run for a system installs what that needs, which takes
# Debian 12 on x86-64, and root.
#
# usage: scripts/cross.sh windows|arm64|static|macos COMMAND [ARG...]
#
#   scripts/cross.sh windows test --lib        under Wine
#   scripts/cross.sh arm64 run -- --version    under QEMU
#   scripts/cross.sh macos clippy              nothing here can run a program for macOS
#   scripts/cross.sh windows exec stook.exe    not cargo: runs a program that has been built
#
# The standard library is built from its source, so the usual compiler serves for every system.
# The tools are kept in target/cross, or in STOOK_CROSS_TOOLS. So is all that is built, since in the
# usual folder it would make cargo build much of the rest again.
set -euo pipefail

system=${1:?usage: cross.sh windows|arm64|static|macos COMMAND [ARG...]}
command=${2:?name a cargo command, or exec}
shift 2
tools=$(realpath -m "${STOOK_CROSS_TOOLS:-$(dirname "$0")/../target/cross}")
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$tools}
mkdir -p "$tools"

# Runs a function unless an earlier run has finished it.
once() {
    [ -e "$tools/$1.done" ] && return
    (
        flock 9
        [ -e "$tools/$1.done" ] || "$1" >&2 9>&-
        touch "$tools/$1.done"
    ) 9>"$tools/$1.lock"
}

debian() {
    dpkg -s "$@" >/dev/null 2>&1 && return
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
} >&2

library=$(rustc --print sysroot)/lib/rustlib/src/rust/library
if [ ! -d "$library" ]; then
    version=$(rustc --version | cut -d ' ' -f 2)
    library=$tools/rust-$version/lib/rustlib/src/rust/library
    if [ ! -d "$library" ] && ! micromamba create -qy -p "$tools/rust-$version" -c conda-forge "rust-src=$version" >&2; then
        echo "cross.sh: the source of Rust's standard library is missing; run 'rustup component add rust-src'" >&2
        exit 1
    fi
fi
export RUSTC_BOOTSTRAP=1 __CARGO_TESTS_ONLY_SRC_ROOT=$library

install_zig() {
    python3 -m pip install --quiet --disable-pip-version-check --target "$tools/zig" ziglang==0.17.1
}

# Zig is a C compiler that brings the headers and the C library of each system with it.
use_zig() {
    once install_zig
    compiler=$tools/cc-$1
    export "AR_${triple//-/_}=$tools/ar" ZIG_GLOBAL_CACHE_DIR=$tools/zig/cache
    [ -x "$compiler" ] && return
    cat >"$compiler" <<END
#!/usr/bin/env bash
# Zig has its own names for targets.
exec "$tools/zig/ziglang/zig" cc -fno-sanitize=undefined "\${@/#--target=*/--target=$1}" --target=$1
END
    printf '#!/bin/sh\nexec "%s" ar "$@"\n' "$tools/zig/ziglang/zig" >"$tools/ar"
    chmod +x "$compiler" "$tools/ar"
}

# Cargo builds the standard library, but not the two objects that begin and end a program for Windows.
build_startup_objects() {
    mkdir -p "$tools/startup"
    for name in rsbegin rsend; do
        rustc --target "$triple" --emit obj -o "$tools/startup/$name.o" "$library/rtstartup/$name.rs"
    done
}

# Rust takes random numbers from a library that Wine 8 lacks. An older one has the same function.
set_up_wine() {
    wine wineboot --init
    printf 'EXPORTS\nProcessPrng = advapi32.SystemFunction036\n' >"$tools/random.def"
    "$compiler" -shared -o "$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll" "$tools/random.def"
}

runner='' flags=''
case $system in
windows)
    triple=x86_64-pc-windows-gnu compiler=x86_64-w64-mingw32-gcc runner=wine flags="-L native=$tools/startup"
    export WINEPREFIX=$tools/wine WINEDEBUG=-all LC_ALL=C.UTF-8
    debian gcc-mingw-w64-x86-64-win32 wine wine64
    once build_startup_objects
    once set_up_wine
    ;;
arm64)
    triple=aarch64-unknown-linux-gnu compiler=aarch64-linux-gnu-gcc runner=qemu-aarch64
    export QEMU_LD_PREFIX=/usr/aarch64-linux-gnu
    debian gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user
    # The tests start the program themselves, and only QEMU can.
    export STOOK_STAND_IN=$tools/stook-in-qemu
    printf '#!/bin/sh\nexec qemu-aarch64 "%s" "$@"\n' "\$STOOK_BINARY" >"$STOOK_STAND_IN.$$"
    chmod +x "$STOOK_STAND_IN.$$" && mv "$STOOK_STAND_IN.$$" "$STOOK_STAND_IN"
    ;;
static)
    triple=x86_64-unknown-linux-musl flags='-C link-self-contained=no'
    use_zig x86_64-linux-musl
    ;;
macos)
    triple=aarch64-apple-darwin
    use_zig aarch64-macos
    ;;
*)
    echo "cross.sh: unknown system '$system'; the systems are windows, arm64, static and macos" >&2
    exit 2
    ;;
esac

[ "$command" != exec ] || exec $runner "$@"

setting=CARGO_TARGET_$(tr a-z- A-Z_ <<<"$triple")
export "CC_${triple//-/_}=$compiler" "${setting}_LINKER=$compiler" "${setting}_RUSTFLAGS=$flags"
[ -z "$runner" ] || export "${setting}_RUNNER=$runner"
exec cargo "$command" -Zbuild-std --target "$triple" "$@"
