#!/usr/bin/env bash
# Run the kernels' tests under AddressSanitizer, and the main job as installed with no compiler.
# It needs gcc, and the test extra in the active environment.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

install_into() {
    mkdir "$work/$1-source"
    cp -r pyproject.toml setup.py README.md streamq "$work/$1-source"
    find "$work/$1-source" -name '*.so' -delete
    pip install --quiet --disable-pip-version-check --no-deps --target "$work/$1" "$work/$1-source"
}

sanitizers="-fsanitize=address,undefined -fno-sanitize-recover=all"
CFLAGS="$sanitizers -g" LDFLAGS=$sanitizers install_into sanitized
CC=/bin/false install_into plain
for site in sanitized plain; do cp -r tests pyproject.toml "$work/$site"; done

cd "$work/sanitized"
grep -q __asan_init streamq/engine/kernels/_loops*.so
LD_PRELOAD=$(gcc -print-file-name=libasan.so) ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc \
    python -m pytest -q tests/engine/test_kernels.py tests/inference/test_kernels.py

cd "$work/plain"
python -c 'import numpy as np; np.save("x.npy", np.random.default_rng(0).normal(np.linspace(0, 1, 10**7)))'
python -m streamq analyze x.npy --slope --memory 256MiB >out 2>log
grep -q 'Increasing trend' out
[ "$(grep -c 'compiled kernels are missing' log)" = 1 ]
python -m pytest -q --numprocesses 2 tests/engine/test_pairs.py tests/engine/test_histogram.py
