#!/bin/sh
# On another model of CPU than the builder's, the kernels are compiled again. On a read-only file
# system their cache is copied to the temporary folder, so that the workers can share that work.
set -eu
if [ ! -w "$NUMBA_CACHE_DIR" ]; then
    copy="${TMPDIR:-/tmp}/streamdp-kernels"
    if mkdir -p "$copy" && cp -Rp "$NUMBA_CACHE_DIR/." "$copy" && chmod -R u+w "$copy"; then
        export NUMBA_CACHE_DIR="$copy"
    fi
fi
exec streamdp "$@"
