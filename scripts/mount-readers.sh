#!/usr/bin/env bash
# Prints the CPU time that a mount takes to serve every file of a tree, to one reader and to sixteen.
# The readers each take a sixteenth of the files, in the order of their names.
#
# usage: scripts/mount-readers.sh TREE [OPTION OF CREATE...]
set -euo pipefail
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
stook create -q "$work/archive" -C "$1" . "${@:2}"
(cd "$1" && find . -type f | sort) >"$work/names"
cd "$work"
mkdir mounted

for readers in 1 16 1 16 1 16; do
    stook mount -q archive mounted &
    server=$!
    until mountpoint -q mounted; do sleep 0.01; done
    rm -f share-*
    split -n "l/$readers" names share-
    printf '%s\n' share-* | xargs -P 16 -I{} sh -c 'cd mounted && xargs -rd "\n" cat <../{} >/dev/null'
    awk -v readers=$readers -v tick="$(getconf CLK_TCK)" '{ print readers, "readers:", ($14 + $15) / tick, "s" }' /proc/$server/stat
    fusermount3 -u mounted
    wait $server
done
