-- For a plain `quarto render`: puts the executed report, which hooks.py has just brought up to
-- date, in the place of index.qmd. Quarto's own execution would lose the figures' captions.
function Pandoc(source)
  if not quarto.doc.input_file:match("index%.qmd$") then
    return nil
  end
  local path = pandoc.path.join({ quarto.project.directory, "build", "site", "index.md" })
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
  return source
end
