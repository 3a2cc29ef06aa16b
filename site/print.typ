#let muted = rgb("#4a545f")
#let small(body) = block(text(size: 0.85em, fill: muted, body))
#let precis(body) = block(fill: rgb("#f3f5f7"), inset: 10pt, width: 100%, text(size: 0.97em, body))
#let synthetic(body) = block(fill: rgb("#fdf5e2"), inset: 8pt, width: 100%, body)
