# Sourced, from the top of the checkout: puts streamq and the given extras on PATH.
# It installs them in $VENV, which is .venv by default, with $PYTHON, which is python3.
set_up() {
    local venv=${VENV:-.venv}
    [ -x "$venv/bin/pip" ] || "${PYTHON:-python3}" -m venv "$venv"
    # Pip's cache lies in the home folder, and a flag would not reach the pip of the build.
    export PIP_NO_CACHE_DIR=1
    "$venv/bin/pip" install --quiet --disable-pip-version-check --editable ".$1"
    PATH=$(cd "$venv/bin" && pwd):$PATH
}
