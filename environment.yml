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
  - setuptools>=77.0.3
  - filelock>=3.13
  - gmsh>=4.13
  - python-gmsh>=4.13
  - h5py>=3.11
  - jax>=0.8
  # conda-forge's build of this version computes arctan wrongly on the CPU, and its batched LAPACK
  # calls can deadlock. The JAX backend avoids both, but your own JAX code would not.
  - jaxlib!=0.10.2
  # With BLIS, which the solver may otherwise choose, a Jacobian takes up to twice as long.
  - libblas=*=*openblas
  - matplotlib-base>=3.9
  - meshio>=5.3.5
  - numpy>=2
  - pillow>=10.1
  - platformdirs>=4
  - pyserial>=3.5
  - python-calamine>=0.6
  - rich>=13.8
  - scipy>=1.17
  - shapely>=2.0.4
  - tornado>=6.5
  - typer>=0.27.2
  - hatchling>=1.27
  - hypothesis>=6.100
  - pytest>=9
  - pytest-timeout>=2.3
  - pytest-xdist>=3.6
  - pyyaml>=6
  - threadpoolctl>=3.5
  - pip
  - pip:
      # Not on conda-forge.
      - pyadjoint-ad>=2025.10
      - -e .
