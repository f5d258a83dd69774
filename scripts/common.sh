# Shared by the scripts beside it, which source it. Moves to the top of the checkout.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
root=$PWD

# Activate the virtual environment in folder $1, making it first if need be.
use_venv() {
    if ! "$1/bin/python" -m pip --version >/dev/null 2>&1; then
        if ! "${PYTHON:-python3}" -c "import sys; sys.exit(sys.version_info < (3, 11))"; then
            echo "sketchtt needs Python 3.11 or later; name one, as in PYTHON=python3.11 $0" >&2
            exit 1
        fi
        "${PYTHON:-python3}" -m venv --clear "$1"
    fi
    source "$1/bin/activate"
}

# Compiling every module of every package takes minutes. Python caches the few that are imported instead.
unset PYTHONDONTWRITEBYTECODE
pip_install() {
    python -m pip install --quiet --disable-pip-version-check --no-compile "$@"
}

# Reduce a build's output to Ninja's count of its steps, on one line in a terminal.
show_steps() {
    local line end=$'\n'
    if [ -t 1 ]; then end=$'\r'; fi
    while read -r line; do
        if [[ $line =~ ^\[([0-9]+)/([0-9]+)\]\ (Compiling|Linking) ]]; then
            printf '   step %s of %s%s' "${BASH_REMATCH[1]}" "${BASH_REMATCH[2]}" "$end"
        fi
    done
}

# Compile the checkout into a wheel in folder $1. Other arguments go to Meson.
# The compiler's work is kept in the active environment, so only what has changed is compiled again.
build_wheel() {
    local folder=$1 log=$VIRTUAL_ENV/build.log
    shift
    # Tools in one of pip's temporary environments would have new paths each time, and so rebuild everything.
    pip_install ninja $(python -c "
import tomllib
print(*tomllib.load(open('pyproject.toml', 'rb'))['build-system']['requires'])")
    python -m pip wheel --verbose --disable-pip-version-check --no-deps --no-build-isolation \
        --wheel-dir "$folder" --config-settings="build-dir=$VIRTUAL_ENV/build" \
        "${@/#/--config-settings=setup-args=}" "$root" 2>&1 | tee "$log" | show_steps ||
        { cat "$log" >&2 && return 1; }
}

# Install the checkout with the extras $1, and kernels for the instruction sets $2: all, or native for this
# processor's alone. Other arguments go to Meson.
install_checkout() {
    local extras=$1 sets=$2 folder=$VIRTUAL_ENV/wheel
    shift 2
    echo "== Compiling the kernels that have changed"
    rm -rf "$folder"
    build_wheel "$folder" "-Dinstruction_sets=$sets" "$@"
    echo "== Installing sketchtt[$extras] and what it needs into ${VIRTUAL_ENV##*/}"
    local wheels=("$folder"/*.whl)
    pip_install --force-reinstall --no-deps "${wheels[0]}"
    pip_install "${wheels[0]}[$extras]"
}

# Install the checkout with all that its tests use. Arguments go to Meson.
install_for_tests() {
    install_checkout test all "$@"
    pip_install pyttb
}

# Build the manual from the installed package, and run its examples. Arguments go to Sphinx.
build_docs() {
    rm -rf docs/gallery
    python -m sphinx -W --keep-going --fresh-env --quiet "$@" docs docs/_build/html
}
