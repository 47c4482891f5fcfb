#!/usr/bin/env bash
# Runs the check and the GPU's tests on one more driver. It takes what .ci/run has installed.
#
#   tests/drivers.sh opengl             Mesa's OpenGL
#   tests/drivers.sh vulkan FILE.json   the Vulkan driver of this manifest, such as conda-forge's mesa-lavapipe
#   tests/drivers.sh validated          Vulkan's validation layers, from Debian's vulkan-validationlayers
set -euo pipefail
cd "$(dirname "$0")/.."

folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
export XDG_RUNTIME_DIR="${XDG_RUNTIME_DIR:-$folder}"
export ACVI_TEST_PYTHON="${ACVI_TEST_PYTHON:-${XDG_CACHE_HOME:-$HOME/.cache}/acvi/python/bin/python}"

# wgpu would fall back on OpenGL without a word, and the libraries of that can keep a newer driver from loading.
[ "${1:-}" = opengl ] || export __EGL_VENDOR_LIBRARY_FILENAMES=none

case "${1:-}" in
opengl) export VK_ICD_FILENAMES=none EGL_PLATFORM=surfaceless ;;
vulkan) export VK_ICD_FILENAMES="${2:?give the manifest of a driver}" ;;
validated)
    export VK_INSTANCE_LAYERS=VK_LAYER_KHRONOS_validation VK_LAYER_SETTINGS_PATH="$folder"
    # Each process would empty a log file, so they all write to one pipe.
    mkfifo "$folder/pipe"
    cat <>"$folder/pipe" >"$folder/log" &
    trap 'kill $!; rm -rf "$folder"' EXIT
    printf 'khronos_validation.%s\n' "log_filename = $folder/pipe" "report_flags = error,warn,info" \
        "debug_action = VK_DBG_LAYER_ACTION_LOG_MSG" >"$folder/vk_layer_settings.txt"
    ;;
*) sed -n '2,6s/^# \?//p' "$0" >&2 && exit 2 ;;
esac

cargo run --release -- devices --check --device gpu
cargo test --release --test acvi -- --ignored external_gpu inception::external

if [ "$1" = validated ]; then
    grep --quiet 'Validation Layer Active' "$folder/log" || { echo "the layers did not load" >&2 && exit 1; }
    ! grep -E 'Validation (Error|Warning)' "$folder/log"
fi
