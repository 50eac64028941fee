#!/bin/sh
# Compiles the usual kernels for any x86-64 processor with AVX2 by using them, if this is one.
#     compile_kernels.sh CLIP FOLDER
set -eu
mkdir -p "$2"
ld.so --help | grep -q 'x86-64-v3 (supported' || exit 0
# Each build has its own name, so that images can share a volume.
NUMBA_CACHE_DIR=$2/avqa-$(date +%s)
export NUMBA_CACHE_DIR NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=
work=$(mktemp -d)
for method in ffmpeg copy best; do
    avqa run "$1" --loss 10% --slices row --bframes 2 --conceal $method \
        --metrics psnr,ssim,ms-ssim,ssim-ffmpeg --save-video -o "$work/$method"
done >/dev/null
avqa score "$1" "$work"/ffmpeg/*.y4m >/dev/null
rm -r "$work"
