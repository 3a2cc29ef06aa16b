-- Marks up maths for the site's own copy of MathJax. Left to pandoc, a page would load it from a
-- CDN. An equation's number goes in the margin, where it stays while a long equation scrolls.
local function escape(text)
  return (text:gsub("[&<>]", { ["&"] = "&amp;", ["<"] = "&lt;", [">"] = "&gt;" }))
end

local function mark_up(math)
  if math.mathtype == "InlineMath" then
    return pandoc.RawInline("html", '<span class="tex">\\(' .. escape(math.text) .. "\\)</span>")
  end
  local body, number = math.text:match("^(.*)\\qquad%s*(%([%d.]+%))%s*$")
  local html = '<span class="tex">\\[' .. escape(body or math.text) .. "\\]</span>"
  if number then
    html = html .. '<span class="equation-number">' .. number .. "</span>"
  end
  return pandoc.RawInline("html", '<span class="equation">' .. html .. "</span>")
end

return { { Math = mark_up } }
