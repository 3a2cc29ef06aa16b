# papermill executes the pages and Quarto renders the result: see docs/site.md.
project:
  type: website
  output-dir: _site
  render:
    - index.qmd
    # The executed notebooks. Quarto would skip an .ipynb that has a paired script.
    - notebooks/**/*.md
    - docs/*.md
  pre-render: site/hooks.py before
  post-render: site/hooks.py after

execute:
  enabled: false

website:
  title: kernrisk
  # Search fetches an index, which a browser refuses to do from disk.
  search: false
  navbar:
    background: light
    collapse: false
    left:
      - { href: index.qmd, text: Study }
      - { href: notebooks/tutorials/first_fit.md, text: Tutorials }
      - { href: docs/index.md, text: Manual }
      - { href: docs/reference.md, text: Reference }
  # The builder takes its list of pages from here.
  sidebar:
    - id: study
      contents:
        - { href: index.qmd, text: Report }
        - { href: notebooks/01_linkage.md, text: Data }
        - { href: notebooks/02_model.md, text: Model }
        - { href: notebooks/03_simulation.md, text: Simulation }
        - { href: notebooks/04_application.md, text: Application }
        - { href: notebooks/05_context.md, text: Context }
    - id: tutorials
      contents:
        - { href: notebooks/tutorials/first_fit.md, text: A first fit }
        - { href: notebooks/tutorials/counts.md, text: Counts by area }
        - { href: notebooks/tutorials/space_time.md, text: "Covariates, time and repeats" }
        - { href: notebooks/tutorials/outbreak.md, text: Watching for an outbreak }
    - id: manual
      contents:
        - { href: docs/index.md, text: Start here }
        - { href: docs/own-data.md, text: Your own table }
        - { href: docs/counts.md, text: Counts by area }
        - { href: docs/scan.md, text: The scan }
        - { href: docs/files.md, text: Files }
        - { href: docs/publishing.md, text: Publishing results }
        - { href: docs/api.md, text: Python }
        - { href: docs/peers.md, text: "From sparr, mgcv or SaTScan" }
        - section: How it works
          contents:
            - { href: docs/paper-model.md, text: The paper's model }
            - { href: docs/method.md, text: Method }
            - { href: docs/scan-method.md, text: The test }
            - { href: docs/accuracy.md, text: Accuracy of the map }
            - { href: docs/calibration.md, text: Calibration }
            - { href: docs/simulation.md, text: Simulation }
            - { href: docs/performance.md, text: Performance }
            - { href: docs/disclosures.md, text: What was seen when }
        - section: Running the study
          contents:
            - { href: docs/commands.md, text: Commands }
            - { href: docs/studies.md, text: Study files }
            - { href: docs/linkage.md, text: Linkage }
            - { href: docs/context.md, text: Beyond the paper }
            - { href: docs/cluster.md, text: Long runs and clusters }
            - { href: docs/site.md, text: The site }
    - id: reference
      contents:
        - { href: docs/reference.md, text: Python reference }
        - { href: docs/glossary.md, text: Glossary }
        - { href: docs/results.md, text: Result formats }
        - { href: docs/upgrade.md, text: Upgrading }
        - { href: docs/repository.md, text: The repository }
  page-footer:
    center: >-
      An independent implementation of the method of Davies, Desjardins, Hohl and Wu
      (arXiv:2605.30607), who have not reviewed it.

bibliography: site/references.bib

filters:
  - at: pre-ast
    path: site/executed.lua
  - at: post-render
    path: site/maths.lua

format:
  html:
    theme: default
    css: site/styles.css
    include-in-header:
      text: <link rel="icon" href="data:,">
    # site/maths.lua takes over, with a local MathJax.
    html-math-method: plain
    toc: true
    number-sections: true
    code-fold: true
    anchor-sections: false
    grid:
      sidebar-width: 200px
      body-width: 850px
      margin-width: 200px
