#!/usr/bin/env bash
# The peers that `make bench` runs beside fishstate.
set -euo pipefail
if ! { command -v jags && Rscript -e 'library(TMB)'; } >/dev/null 2>&1; then
  if ! command -v apt-get >/dev/null; then
    echo "Install JAGS, and R with its package TMB, then run this again." >&2
    exit 1
  fi
  elevate=$([ "$(id -u)" = 0 ] || echo sudo)
  $elevate apt-get update -qq
  $elevate apt-get install -y -qq --no-install-recommends jags r-cran-tmb r-cran-rcppeigen r-base-dev
fi
.venv/bin/python -m pip install --quiet --constraint requirements.lock quantecon
