# papermill executes the pages and Quarto renders the result: see docs/site.md.
project:
  type: website
  output-dir: _site
  render:
    - index.qmd
    # The executed notebooks. Quarto would skip an .ipynb that has a paired script.
    - notebooks/01_linkage.md
    - notebooks/02_model.md
    - notebooks/03_simulation.md
    - notebooks/04_application.md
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
      - { href: index.qmd, text: Report }
      - { href: notebooks/01_linkage.md, text: Data }
      - { href: notebooks/02_model.md, text: Model }
      - { href: notebooks/03_simulation.md, text: Simulation }
      - { href: notebooks/04_application.md, text: Application }
  page-footer:
    center: >-
      An independent implementation of the method of Davies, Desjardins, Hohl and Wu,
      who have not reviewed it.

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
      body-width: 800px
