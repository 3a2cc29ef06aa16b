-- For a plain `quarto render`: puts the executed page, which hooks.py has just brought up to
-- date, in the place of its source. Quarto's own execution would write outputs into the notebooks.
function Pandoc(source)
  local stem = pandoc.path.split_extension(pandoc.path.filename(quarto.doc.input_file))
  local path = pandoc.path.join({ quarto.project.directory, "build", "site", "pages", stem .. ".md" })
  local file = assert(io.open(path, "rb"))
  local page = pandoc.read(file:read("a"), "markdown")
  file:close()
  for _, block in ipairs(source.blocks) do
    -- Quarto passes the menu and the footer through pandoc in hidden blocks.
    if block.t == "Div" and block.identifier:match("^quarto%-") then
      page.blocks:insert(block)
    end
  end
  source.blocks = page.blocks
  source.meta.title, source.meta.subtitle = page.meta.title, page.meta.subtitle
  return source
end
