// The page for pandoc and typst, after LaTeX's article class.
#set document(date: none)
#set page(paper: "us-letter", margin: 1in, numbering: "1")
#set text(font: "New Computer Modern", size: 10.5pt, lang: "en", region: "gb")
#set par(justify: true)
#set heading(numbering: "1.1")
#show heading: set block(above: 1.5em, below: 0.9em)
#show heading.where(level: 4): it => block(above: 1.2em, below: 0.6em, sticky: true, strong(it.body))
// Tables and figures float, so that none leaves a gap.
#set figure(placement: auto, gap: 0.8em)
#show figure: set block(spacing: 1.6em)
// A tall figure shrinks to fit its page.
#show image: it => layout(size => {
  let height = measure(it, width: size.width).height
  if height > 7.6in { scale(7.6in / height * 100%, reflow: true, block(width: size.width, it)) } else { it }
})
#show figure: set text(size: 9.5pt)
#show figure.caption: it => block(align(left)[*#it.supplement #context it.counter.display(it.numbering):* #it.body])
#show figure.where(kind: table): set figure.caption(position: top)
#set table(stroke: none, inset: (x: 5pt, y: 3pt))
#set table.hline(stroke: 0.4pt)
#show table: set par(justify: false)
#let ruled(body) = {
  show table: it => block(stroke: (y: 0.8pt), inset: (y: 2pt), it)
  body
}

#align(center)[
  #par(justify: false, text(size: 16pt, hyphenate: false)[$title$])
  #v(0.5em)
  $for(author)$$author$$endfor$ #h(1em) · #h(1em) $date$
  #v(0.8em)
  *Abstract*
]
#pad(x: 2.5em, text(size: 9.5pt)[$abstract$])

$body$
