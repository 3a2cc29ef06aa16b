-- The parts of Quarto's Markdown that the pages use, for plain pandoc: numbered sections,
-- figures, tables and equations, references to them, and folded code.
local names = { fig = "Figure", tbl = "Table", eq = "Equation", sec = "Section" }
local counts = { fig = 0, tbl = 0, eq = 0 }
local sections = {}
local numbers = {}

local function html(text)
  return pandoc.RawBlock("html", text)
end

local function count(kind, identifier)
  counts[kind] = counts[kind] + 1
  numbers[identifier] = tostring(counts[kind])
  return numbers[identifier]
end

local function number_section(header)
  if header.classes:includes("unnumbered") then
    return nil
  end
  local depth = math.max(header.level - 1, 1)
  for level = 1, depth do
    sections[level] = sections[level] or 0
  end
  sections = { table.unpack(sections, 1, depth) }
  sections[depth] = sections[depth] + 1
  local number = table.concat(sections, ".")
  numbers[header.identifier] = number
  header.content = { pandoc.Span(number, { class = "header-section-number" }), pandoc.Space() }
    .. header.content
  return header
end

local function number_equations(inlines)
  for index = #inlines, 2, -1 do
    local label = inlines[index].t == "Str" and inlines[index].text:match("^{#(eq%-.+)}$")
    local at = inlines[index - 1].t == "Math" and index - 1 or index - 2
    if label and at > 0 and inlines[at].t == "Math" then
      inlines[at] = pandoc.Span(inlines[at], { id = label })
      inlines:remove(index)
    end
  end
  for _, span in ipairs(inlines) do
    if span.t == "Span" and span.identifier:match("^eq%-") and not numbers[span.identifier] then
      local text = span.content[1].text .. " \\qquad(" .. count("eq", span.identifier) .. ")"
      span.content = { pandoc.Math("DisplayMath", text) }
    end
  end
  return inlines
end

local function number_float(div, kind)
  local caption = div.content:remove()
  local prefix = names[kind] .. "\u{a0}" .. count(kind, div.identifier) .. ": "
  local figcaption = pandoc.Blocks({
    html('<figcaption class="quarto-float-' .. kind .. '">'),
    pandoc.Plain({ pandoc.Str(prefix) } .. caption.content),
    html("</figcaption>"),
  })
  local content = kind == "tbl" and figcaption .. div.content or div.content .. figcaption
  div.content = { html("<figure>") } .. content .. { html("</figure>") }
  div.classes:insert("quarto-float")
  return div
end

local function convert_div(div)
  local kind = div.identifier:match("^(%a+)%-")
  if kind == "fig" or kind == "tbl" then
    return number_float(div, kind)
  elseif div.classes:includes("cell") then
    div.content:insert(1, html('<details class="code-fold"><summary>Code</summary>'))
    div.content:insert(html("</details>"))
    return div
  end
end

local function resolve_reference(cite)
  local links = pandoc.Inlines({})
  for _, citation in ipairs(cite.citations) do
    local name = names[citation.id:match("^(%a+)%-")]
    if not name then
      return nil
    end
    local number = numbers[citation.id]
    if #links > 0 then
      links:insert(pandoc.Str(", "))
    end
    if number then
      local text = citation.mode == "SuppressAuthor" and number or name .. "\u{a0}" .. number
      links:insert(pandoc.Link(text, "#" .. citation.id, "", { class = "quarto-xref" }))
    else
      links:insert(pandoc.Strong("?@" .. citation.id))
    end
  end
  return links
end

return {
  { Header = number_section, Inlines = number_equations, Div = convert_div },
  { Cite = resolve_reference },
}
