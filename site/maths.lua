-- Marks up maths for the site's own copy of MathJax. Left to pandoc, a page would load it from a
-- CDN. An equation's number goes in the margin, where it stays while a long equation scrolls.
local function escape(text)
  return (text:gsub("[&<>]", { ["&"] = "&amp;", ["<"] = "&lt;", [">"] = "&gt;" }))
end

local function display(tex)
  local body, number = tex:match("^(.*)\\qquad%s*(%([%d.]+%))%s*$")
  local html = '<span class="tex">\\[' .. escape(body or tex) .. "\\]</span>"
  if number then
    html = html .. '<span class="equation-number">' .. number .. "</span>"
  end
  return '<span class="equation">' .. html .. "</span>"
end

-- A browser would break the line between a symbol and the punctuation after it.
local function inline(tex, following)
  local mark = ""
  if following and following.t == "Str" then
    mark, following.text = following.text:match("^([.,;:)]*)(.*)$")
  end
  local html = '<span class="tex">\\(' .. escape(tex) .. "\\)</span>"
  return '<span class="unbroken">' .. html .. mark .. "</span>"
end

local function mark_up(inlines)
  for index, item in ipairs(inlines) do
    if item.t == "Math" then
      local is_inline = item.mathtype == "InlineMath"
      local html = is_inline and inline(item.text, inlines[index + 1]) or display(item.text)
      inlines[index] = pandoc.RawInline("html", html)
    end
  end
  return inlines
end

return { { Inlines = mark_up } }
