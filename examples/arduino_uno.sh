#!/bin/sh
# From recordings to a validated Arduino Uno.
# usage: arduino_uno.sh [PORT]      With no port, the Uno is simulated by simavr.
set -eu
port=${1:-sim}

# Simulated gait stands in for your recordings.
python -c 'import pathlib, stridec.train.simulator as s; s.write_simulated(pathlib.Path("walks"), 4, 6)'

stridec train stance-narx --data walks/sim01* walks/sim02* walks/sim03* \
    --inputs r_thigh_pitch_deg,r_shank_pitch_deg --rates --label r_stance --folds 3 --epochs 4 -o run

stridec deploy run --board uno --port "$port" --stream --dwell 30ms --budget 5ms \
    --data walks/sim04* --profile -o build

echo "Copy build/arduino into your Arduino libraries folder, and open its ControlLoop example."
