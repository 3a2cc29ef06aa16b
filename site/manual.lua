-- Fits a page of docs/, read as GitHub reads it, to the Markdown of the site's other pages.
local function scrolls(table)
  return pandoc.Div(table, { class = "scrolls", tabindex = "0" })
end

local function unnumber(header)
  header.classes:insert("unnumbered")
  return header
end

local function drop_comment(raw)
  return raw.text:match("^%s*<!%-%-") and {} or nil
end

-- An image alone in its paragraph would otherwise take its alt text as a caption.
local function plain_image(image)
  return { image, pandoc.Str("\u{a0}") }
end

return { { Table = scrolls, Header = unnumber, RawBlock = drop_comment, Image = plain_image } }
