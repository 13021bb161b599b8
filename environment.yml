# conda env create && conda activate eit-fenicsx
name: eit-fenicsx
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - c-compiler
  - fenics-dolfinx=0.11
  - fenics-ufl
  - petsc=*=*real*
  - petsc4py
  - mpi4py
  - mpich
  - setuptools>=70
  - filelock>=3.13
  - gmsh>=4.13
  - python-gmsh>=4.13
  - h5py>=3.11
  - jax>=0.8
  - jaxlib
  - matplotlib-base>=3.9
  - meshio>=5.3.5
  - numpy>=2
  - platformdirs>=4
  - rich>=13
  - scipy>=1.15
  - threadpoolctl>=3.5
  - typer>=0.29
  - hypothesis>=6.100
  - mypy>=1.15
  - pytest>=8
  - pytest-xdist>=3.6
  - ruff>=0.12
  - pip
  - pip:
      - pyadjoint-ad>=2025.10
      - -e .
