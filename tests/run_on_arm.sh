#!/usr/bin/env bash
# Runs the CPU kernels' tests on an emulated ARM machine. For Debian 12 on x86-64; installs nothing.
#
#     bash tests/run_on_arm.sh FOLDER sve|neon [pytest arguments]
#
# FOLDER receives qemu, an ARM Python and the wheels, and can be used again.
set -euo pipefail
mkdir -p "$1"
folder=$(realpath "$1")
case "$2" in
    sve)  # as Grace and Graviton 4
        export NUMBA_CPU_NAME=neoverse-v2 NUMBA_CPU_FEATURES=+neon,+sve,+sve2
        cpu=max,sve128=on,pauth=off ;;
    neon)  # as Apple silicon
        export NUMBA_CPU_NAME=apple-m1 NUMBA_CPU_FEATURES=+neon
        cpu=max,sve=off,sme=off,pauth=off ;;
    *) echo "expected sve or neon, not $2" >&2; exit 2 ;;
esac
shift 2
cd "$(dirname "$0")/.."

unpack() {  # ARCHITECTURE TARGET PACKAGE...
    local state="$folder/apt-$1" target="$2"
    local apt=(apt-get -qq -o "APT::Architecture=$1" -o "APT::Architectures=$1"
        -o "Dir::State::Lists=$state/lists" -o "Dir::State::Status=/dev/null" -o "Dir::Cache=$state")
    mkdir -p "$state/lists/partial"
    "${apt[@]}" update
    (cd "$state" && "${apt[@]}" download "${@:3}")
    for package in "$state"/*.deb; do dpkg -x "$package" "$target"; done
}

if [ ! -e "$folder/ready" ]; then
    unpack amd64 "$folder/qemu" qemu-user-static
    unpack arm64 "$folder/root" python3.11-minimal libpython3.11-minimal libpython3.11-stdlib \
        libc6 libstdc++6 libgcc-s1 libgomp1 libffi8 libssl3 libexpat1 zlib1g libbz2-1.0 liblzma5 \
        libsqlite3-0 libuuid1 libcrypt1
    python3 -m pip install -q --target "$folder/wheels" --python-version 3.11 --only-binary :all: \
        --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
        array-api-compat array-api-strict joblib numba numpy psutil pytest pytest-xdist \
        scikit-learn scipy statsmodels threadpoolctl tqdm
    touch "$folder/ready"
fi

export PYTHONHOME="$folder/root/usr" PYTHONPATH="$folder/wheels" OPENBLAS_CORETYPE=ARMV8
export NUMBA_CACHE_DIR="$folder/numba" PYTHONPYCACHEPREFIX="$folder/bytecode"
exec "$folder/qemu/usr/bin/qemu-aarch64-static" -cpu "$cpu" -L "$folder/root" \
    "$folder/root/usr/bin/python3.11" -m pytest -p no:cacheprovider \
    tests/backends/test_conformance.py tests/backends/test_families.py tests/running/test_self_test.py \
    -k "(cpu or self_test) and not cuda" "$@"
