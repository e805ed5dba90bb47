#!/bin/sh
# Makes a worker's Python environment: install-python.sh <folder> [further requirements]
set -eu
folder=$1
shift
sdk=$(dirname "$0")/../python

python3 -m venv "$folder"
"$folder/bin/pip" install --quiet --disable-pip-version-check --requirement "$sdk/requirements.txt" "$sdk" "$@"
