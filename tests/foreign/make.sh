#!/usr/bin/env bash
# How the archives in this folder were made, with 7-Zip 22 and dpkg-deb. The tests need neither.
set -euo pipefail
out=$(realpath "$(dirname "$0")")
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
cd "$work"
mkdir -p t/hollow
seq 1 400 >t/a
seq 200 700 >t/b
: >t/empty
ln -s a t/link
seven() { rm -f "$out/$1.7z" && 7zz a -snl "${@:2}" "$out/$1.7z" t >/dev/null; }
seven usual
seven lzma2 -mhc=off
seven lzma-bcj2 -mhc=off -m0=LZMA -mf=BCJ2
seven ppmd -mhc=off -m0=PPMd -ms=off
seven deflate64 -mhc=off -m0=Deflate64 -mf=Delta:2
seven bzip2 -mhc=off -m0=BZip2 -mf=ARM
seven stored -mhc=off -mx0
seven encrypted -psesame -mhe=on
mkdir -p package/DEBIAN
cp -a t package/
printf 'Package: t\nVersion: 1\nArchitecture: all\nMaintainer: stook\nDescription: for tests\n' >package/DEBIAN/control
dpkg-deb --root-owner-group -Zxz --build package "$out/package.deb" >/dev/null
