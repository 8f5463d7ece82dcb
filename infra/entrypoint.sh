# Runs pvsentry in its image, with InfluxDB's token taken from a file if one is named.
set -eu
if [ -n "${PVSENTRY_INFLUX_TOKEN_FILE:-}" ]; then
    PVSENTRY_INFLUX_TOKEN=$(cat "$PVSENTRY_INFLUX_TOKEN_FILE")
    export PVSENTRY_INFLUX_TOKEN
fi
exec pvsentry "$@"
