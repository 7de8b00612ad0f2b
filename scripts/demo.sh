#!/usr/bin/env bash
# Install streamq in a virtual environment, and run its demo.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/venv.sh
set_up "[plot]"
streamq demo "$@"
