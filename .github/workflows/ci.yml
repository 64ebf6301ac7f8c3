name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    # Debian has Chromium and docker-compose as plain packages, which Ubuntu has not.
    container:
      image: python:3.11-bookworm
      options: --init --shm-size=1g
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # a test builds the package from a clone
      - run: git config --global --add safe.directory '*' # the checkout belongs to another user
      - run: .ci/run
