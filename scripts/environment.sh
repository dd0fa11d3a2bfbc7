# shellcheck shell=bash
# Sourced by the other scripts. `set_up EXTRA...` makes $venv an editable install of $root with those extras.

root=$(CDPATH='' cd -- "$(dirname -- "${BASH_SOURCE[0]}")/.." && pwd -P)
venv=$root/.venv
state=$root/.venv-setup

set_up() {
    is_current "$@" && return
    local python
    python=$(find_python) && mkdir -p "$state" || return
    # The lock belongs to the open file, so it lasts as long as this subshell and its pip do, however they end.
    (
        "$python" -c 'import fcntl; fcntl.flock(9, fcntl.LOCK_EX)' || exit
        is_current "$@" || install "$python" "$@"
    ) 9>>"$state/lock" </dev/null >&2 && return
    echo "error: could not set up $venv; the reason is above. Run this command again to retry." >&2
    return 1
}

# Each extra has a stamp, written only after its install has succeeded. A moved checkout needs a new install too.
fingerprint() {
    echo "$root $(cksum <"$root/pyproject.toml")"
}

is_current() {
    [[ -x $venv/bin/python ]] || return
    local extra
    for extra; do
        [[ $(cat "$venv/installed-$extra" 2>/dev/null) == "$(fingerprint)" ]] || return
    done
}

find_python() {
    local python
    for python in ${PYTHON:-python3 python3.14 python3.13 python3.12 python3.11}; do
        "$python" -c 'import sys; sys.exit(1) if sys.version_info < (3, 11) else print(sys._base_executable)' \
            2>/dev/null && return
    done
    echo "error: parfdtd needs Python 3.11 or later. Install it, or set PYTHON to its path." >&2
    return 1
}

install() {
    local python=$1 stamp extra
    shift
    stamp=$(fingerprint)
    echo "Setting up $venv. This takes a minute or two, and is done once."
    # An interrupted install may have left half a package, which pip would take for a whole one.
    if [[ -e $state/unfinished ]] || ! grep -qsF "$venv/bin/python" "$venv/bin/pip" ||
        ! "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
        touch "$state/unfinished" && "$python" -m venv --clear "$venv" || return
    fi
    touch "$state/unfinished" && rm -f "$venv"/installed-* || return
    (cd "$root" && IFS=, && "$venv/bin/python" -m pip install --quiet --disable-pip-version-check -e ".[$*]") || return
    # pip compiles nothing of an editable install, and neither does Python where PYTHONDONTWRITEBYTECODE is set.
    "$venv/bin/python" -m compileall -q "$root/parfdtd" || true
    rm "$state/unfinished"
    for extra; do
        echo "$stamp" >"$venv/installed-$extra"
    done
}
