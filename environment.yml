# conda env create -f environment.yml && conda activate kernrisk && make
# Python and Quarto come from conda-forge; pyproject.toml lists everything else.
# Inside this environment, make builds no .venv.
name: kernrisk
channels:
  - conda-forge
dependencies:
  - python=3.11
  - quarto=1.9.38
  - make
  - pip
  - pip:
      - -c constraints.txt
      - -e .[dev]
