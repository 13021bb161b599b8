name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  GMSH_LIBRARIES: libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1

jobs:
  pip:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - run: sudo apt-get update && sudo apt-get install -y $GMSH_LIBRARIES poppler-utils
      - run: bash .ci/run

  conda:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    defaults:
      run:
        shell: bash -el {0}
    steps:
      - uses: actions/checkout@v4
      - uses: conda-incubator/setup-miniconda@v3
        with:
          miniforge-version: latest
      - run: sudo apt-get update && sudo apt-get install -y $GMSH_LIBRARIES
      - run: conda env create
      - run: conda activate eit-fenicsx && eit demo && eit check && pytest -n auto
