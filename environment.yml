# conda env create -f environment.yml && conda activate kernrisk
# Python and Quarto come from conda-forge; pyproject.toml lists everything else.
name: kernrisk
channels:
  - conda-forge
dependencies:
  - python=3.11
  - quarto>=1.5
  - make
  - pip
  - pip:
      - -c constraints.txt
      - -e .[dev]
