# The Quarto project in which the builder renders the executed index.qmd for print.
project:
  type: default

author: The kernrisk maintainers
bibliography: site/references.bib
number-sections: true
shift-heading-level-by: -1
citeproc: true
link-citations: true

filters:
  - at: pre-ast
    path: site/print.lua

format:
  typst:
    papersize: a4
    margin: { x: 2.3cm, y: 2cm }
    fontsize: 10pt
    template-partials: [site/typst-show.typ]
  docx: default
