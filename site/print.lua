-- Fits the manuscript to paper: real tables, and nothing that only works on the site.
local is_typst = quarto.doc.is_format("typst")
-- The function of typst-show.typ for each class of block.
local boxes = { precis = "precis", synthetic = "synthetic", further = "small", ["run-line"] = "small" }

local function read_table(block)
  if not block.classes:includes("html-table") then
    return nil
  end
  local table = pandoc.read(block.text, "html").blocks[1]
  local rows = table.head.rows
  for column, cell in ipairs(rows[#rows].cells) do
    table.colspecs[column] = { cell.classes:includes("number") and "AlignRight" or "AlignLeft" }
  end
  for _, row in ipairs(rows) do
    for _, cell in ipairs(row.cells) do
      cell.alignment = cell.classes:includes("spanner") and "AlignCenter" or cell.alignment
      cell.contents = { pandoc.Plain(pandoc.Strong(pandoc.utils.stringify(cell.contents))) }
      cell.attr = pandoc.Attr()
    end
  end
  table.attr = pandoc.Attr()
  return table
end

local function box(div)
  local name = boxes[div.classes[1]]
  if not name then
    return nil
  elseif is_typst then
    div.content:insert(1, pandoc.RawBlock("typst", "#" .. name .. "["))
    div.content:insert(pandoc.RawBlock("typst", "]"))
  end
  return div.content
end

local function span(item)
  if item.classes:includes("on-screen") then
    return {}
  elseif item.classes:includes("ours") then
    return pandoc.Emph("(" .. pandoc.utils.stringify(item):lower() .. ")")
  end
end

local function unlink(link)
  return not link.target:match("^https?:") and link.content or nil
end

return { { CodeBlock = read_table, Div = box, Span = span, Link = unlink } }
