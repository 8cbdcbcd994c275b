#!/bin/sh
# Makes .tools/bin/tflite-runtime-python: a Python with the TFLite runtime that 32-bit Arm uses.
# It needs numpy 1, so it cannot share the project's environment.
set -eu
tools=$(cd "$(dirname "$0")/../.." && pwd)/.tools
venv=$tools/tflite-runtime
launcher=$tools/bin/tflite-runtime-python
[ -x "$launcher" ] && "$launcher" -c 'import tflite_runtime' 2>/dev/null && exit 0

if ! python=$(command -v python3.11); then
    echo "tflite-runtime has no wheel after Python 3.11, and python3.11 is not on PATH." >&2
    exit 1
fi
mkdir -p "$tools/bin"
"$python" -m venv "$venv"
"$venv/bin/pip" install --quiet 'numpy<2' tflite-runtime==2.14.0 tzdata
printf '#!/bin/sh\nexec "$(dirname "$0")/../tflite-runtime/bin/python" "$@"\n' >"$launcher"
chmod +x "$launcher"
