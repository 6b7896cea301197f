name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ci-${{ github.ref }}
  cancel-in-progress: true

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    strategy:
      fail-fast: false
      matrix:
        include:
          - half: oldest
            python: "3.11"
          # The latest release may have no wheels yet, so .ci/newest gets one to fall back on.
          - half: newest
            python: |
              3.14
              3.x
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - name: Install the system libraries of Gmsh
        run: >-
          sudo apt-get update -qq &&
          sudo apt-get install -y -qq libglu1-mesa libgl1 libgomp1 libxrender1 libxcursor1 libxft2 libxinerama1
      - run: .ci/run ${{ matrix.half }}
      - uses: actions/upload-artifact@v4
        if: matrix.half == 'oldest'
        with:
          name: site
          path: build/site
