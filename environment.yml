# conda env create -f environment.yml && conda activate qrlib && dvc repro
name: qrlib
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.txt
      - -e .
