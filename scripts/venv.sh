# Sourced, from the top of the checkout: puts streamq and the given extras on PATH.
# It installs them in $VENV, which is .venv by default, with $PYTHON, which is python3.
set_up() {
    local venv=${VENV:-.venv}
    [ -x "$venv/bin/pip" ] || "${PYTHON:-python3}" -m venv "$venv"
    "$venv/bin/pip" install --quiet --disable-pip-version-check --no-cache-dir --editable ".$1"
    PATH=$(cd "$venv/bin" && pwd):$PATH
}
