#!/bin/sh
# The board's end of `edge deploy`. It runs as the service's user, with the service's cache.
export HOME=/var/lib/edge-bci XDG_CACHE_HOME=/var/cache/edge-bci OPENBLAS_NUM_THREADS=1
cd / && exec /opt/edge-bci/venv/bin/python -I -m edge.firmware_tools.releases "$@"
