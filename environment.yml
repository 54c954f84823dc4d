# conda env create -f environment.yml && conda activate upo && upo reproduce
name: upo
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - dask>=2024.8
  - distributed>=2024.8
  - heyoka.py>=7.10.1
  - hypothesis>=6.100
  - ipykernel>=6.29
  - ipython>=8
  - ipywidgets>=8.1
  - jupyter_client>=8.0.3
  - jupyterlab>=4.2
  - llvmlite>=0.45
  - matplotlib>=3.9
  - mpmath>=1.3
  - mypy>=1.11
  - nbformat>=5.10
  - numba>=0.62
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2.2
  - papermill>=2.6
  - platformdirs>=4
  - psutil>=5.9
  - pyarrow>=16
  - pytest>=8
  - pytest-xdist>=3.5
  - python-calamine>=0.3
  - python-flint>=0.7
  - pyyaml>=6
  - ruff>=0.6
  - scipy>=1.13
  - sympy>=1.13
  - tqdm>=4.66
  - pip
  - pip:
      - -e .
