#!/bin/sh
# From recordings to a Teensy 4.1 that runs a TCN of the size that exoskeleton labs run on a Jetson.
# usage: joint_moments.sh FOLDER UNSEEN TARGETS [further options of train]
# FOLDER has the recordings of three subjects or more, and UNSEEN is a recording of someone else.
# TARGETS names the columns to estimate, like hip_moment,knee_moment. The inputs are all IMU columns.
# Set PORT to a serial port to use a real Teensy.
set -eu
folder=${1:?give the folder of your recordings}
unseen=${2:?give a recording of someone else}
targets=${3:?give the columns to estimate}
shift 3

# This shows the RMS error and R2 of each target, on subjects that the model has not seen.
stridec train moment-tcn --preset paper --data "$folder" --target "$targets" --folds 3 -o run "$@"

# The guard tells the controller of a failed sensor. build/arduino holds the sketch to start from.
stridec deploy run --board teensy41 --port "${PORT:-sim}" --guard --data "$unseen" --budget 1ms -o build
