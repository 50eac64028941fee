#!/usr/bin/env bash
# Builds the image with buildah, which needs root but no Docker engine, and runs a sweep in it as
# an arbitrary user, with a read-only root and no network.
#
# Arguments go to `buildah build`, such as a volume with a pip.conf. Where no base image can be
# pulled, set BOOTSTRAP=1 to make one with debootstrap.
set -euo pipefail
cd "$(dirname "$0")/.."

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
chmod 755 "$work"
export BUILDAH_ISOLATION=chroot
buildah() { command buildah --storage-driver vfs --root "$work/storage" --runroot "$work/run" "$@"; }

if [ -n "${BOOTSTRAP:-}" ]; then
    debootstrap --variant=minbase bookworm "$work/base" >/dev/null
    base=$(buildah from scratch)
    buildah add --quiet "$base" "$work/base" /
    buildah commit --quiet "$base" bookworm-base
    set -- --build-arg BASE=bookworm-base "$@"
fi
buildah build "$@" --tag avqa .

config() { buildah inspect --type image --format "{{.OCIv1.Config.$1}}" avqa; }
[ "$(config Entrypoint) $(config User)" = "[avqa] 10001:10001" ]

# buildah run cannot make the root read-only, so the image is entered by hand.
root=$(buildah mount "$(buildah from avqa)")
mkdir -m 777 "$work/data"
cp fixtures/*.mp4 fixtures/study.toml fixtures/baseline.json "$work/data"
environment=$(config Env | tr -d '[]')
export root work environment
unshare --mount --net bash -euo pipefail <<'INSIDE'
mount --bind "$root" "$root"
mount -o remount,bind,ro "$root"
mount --bind "$work/data" "$root/data"
mount --rbind /dev "$root/dev"
mount -t tmpfs tmpfs "$root/dev/shm"
mount -t proc proc "$root/proc"
inside() { chroot --userspec 4242:4242 "$root" env -i -C /data $environment "$@" </dev/null; }
if inside touch /tmp/probe 2>/dev/null; then echo "the root is writable" >&2; exit 1; fi
time inside avqa run scenes_cif.mp4 --loss 5% --conceal best -o one 2>&1 | tee "$work/said"
if [ -n "$(ls "$root/opt/avqa/kernels")" ] && grep -q compiling "$work/said"; then
    echo "the kernels of the image were not used" >&2; exit 1
fi
inside avqa sweep study.toml -o out
inside avqa check study.toml --baseline baseline.json -o out
INSIDE
[ "$(stat -c %u "$work/data/out/trials.csv")" = 4242 ]
echo "The image works."
