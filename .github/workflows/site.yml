name: Test and publish

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  test:
    name: Test (Quarto ${{ matrix.quarto }})
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        # The oldest supported Quarto, the newest, and the pandoc fallback.
        quarto: ["1.5.57", release, none]
    steps:
      - uses: actions/checkout@v6
        with:
          # tests/test_released_names.py reads the released commit.
          fetch-depth: 0
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - if: matrix.quarto != 'none'
        uses: quarto-dev/quarto-actions/setup@v2
        with:
          version: ${{ matrix.quarto }}
      - run: bash .ci/run

  floors:
    name: Test (lowest versions)
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v6
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - name: Install each dependency at its floor in pyproject.toml, then the tools beside them
        run: |
          pip install -c constraints.txt uv
          uv venv
          uv pip install --resolution lowest-direct -e .
          uv pip freeze --exclude-editable >"$RUNNER_TEMP/floors.txt"
          uv pip install -c "$RUNNER_TEMP/floors.txt" -e '.[dev]'
      - run: .venv/bin/python -m pytest --numprocesses auto --dist loadfile

  build:
    if: github.ref == 'refs/heads/main'
    needs: [test, floors]
    runs-on: ubuntu-latest
    timeout-minutes: 180
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - uses: quarto-dev/quarto-actions/setup@v2
      # A named study never falls back, so synthetic data cannot be published by accident.
      - run: make full STUDY=open
      - name: Check the site in a browser, and the PDF
        run: |
          sudo apt-get update -qq && sudo apt-get install -qq -y poppler-utils
          .venv/bin/python -m pytest tests/site/test_browser.py tests/site/test_print.py
        env:
          KERNRISK_SITE: _site
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _site

  publish:
    needs: build
    runs-on: ubuntu-latest
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - id: deployment
        uses: actions/deploy-pages@v5
