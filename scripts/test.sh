#!/usr/bin/env bash
# Install streamq and its test tools in a virtual environment, and run the tests.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/venv.sh
set_up "[test]"
# One worker more than there are cores, since some tests only wait for Slurm or for a signal.
export PYTEST_XDIST_AUTO_NUM_WORKERS=$(($(getconf _NPROCESSORS_ONLN) + 1))
pytest --numprocesses auto --maxprocesses 4 --dist loadgroup "$@"
