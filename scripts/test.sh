#!/usr/bin/env bash
# Install streamq and its test tools in a virtual environment, and run the tests.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/venv.sh
set_up "[test]"
pytest --numprocesses auto --maxprocesses 4 --dist loadgroup "$@"
