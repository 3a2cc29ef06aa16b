// The manuscript's layout, in place of Quarto's. The title leaves the first page to the abstract.
#let muted = rgb("#4a545f")
#let small(body) = block(text(size: 0.85em, fill: muted, body))
#let precis(body) = block(fill: rgb("#f3f5f7"), inset: 10pt, width: 100%, text(size: 0.97em, body))
#let synthetic(body) = block(fill: rgb("#fdf5e2"), inset: 8pt, width: 100%, body)

#set document(title: "$title$".replace("\\", ""))
#set text(lang: "en", region: "GB", size: $fontsize$)
#set par(justify: true)
#set heading(numbering: "1.1")
#show heading: set block(above: 1.5em, below: 0.8em)
#show heading: set text(hyphenate: false)
#show heading.where(level: 1): set text(size: 12pt)
#show heading.where(level: 2): set text(size: 10.5pt)

#show figure.where(kind: "quarto-float-fig"): set figure(placement: auto)
#show figure: set block(spacing: 1.4em)
#show figure.caption: it => align(left, text(size: 0.87em, it))
#set table(inset: (x: 4pt, y: 3pt), stroke: (_, y) => if y > 0 { (top: 0.3pt + luma(215)) })
#show table: set text(size: 0.84em, hyphenate: false)
#show table: set par(justify: false)
#show table: it => block(stroke: (y: 0.8pt), it)

#block(par(justify: false, leading: 0.45em, text(size: 17pt, weight: "bold")[$title$]))
$if(subtitle)$
#block(par(justify: false, text(size: 11pt, fill: muted)[$subtitle$]))
$endif$
$for(by-author)$
#block[$it.name.literal$]
$endfor$
