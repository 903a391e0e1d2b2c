#!/bin/sh
# Numba ignores a cache that it cannot write to, so on a read-only file system the image's kernels
# are copied to the temporary folder. Without one they are compiled in memory at every start.
set -eu
if [ ! -w "$NUMBA_CACHE_DIR" ]; then
    copy="${TMPDIR:-/tmp}/streamdp-kernels"
    if mkdir -p "$copy" && cp -Rp "$NUMBA_CACHE_DIR/." "$copy" && chmod -R u+w "$copy"; then
        export NUMBA_CACHE_DIR="$copy"
    fi
fi
exec streamdp "$@"
