name: ergosde
channels:
  - conda-forge
  - bioconda
  - nodefaults
dependencies:
  - python>=3.11
  - dask>=2024.8
  - jinja2>=3.1
  - latex2mathml>=3.77
  - llvmlite>=0.45
  - matplotlib>=3.10
  - mpmath>=1.3
  - netcdf4>=1.7
  - numba>=0.62
  - numpy>=2.0
  - platformdirs>=4.3
  - pot>=0.9.5
  - psutil>=6.0
  - pydantic>=2.10
  - pyyaml>=6.0
  - scipy>=1.15
  - snakemake>=9.13
  - sympy>=1.14
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - xarray>=2026.2
  - pip
  - pip:
      - -e .
