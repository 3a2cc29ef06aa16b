-- For a plain `quarto render`: puts the page that hooks.py has just brought up to date in the place
-- of index.qmd or a file of docs/. Quarto's own execution would lose the figures' captions.
function Pandoc(source)
  local root = quarto.project.directory
  local name = pandoc.path.make_relative(quarto.doc.input_file, root)
  local file = io.open(pandoc.path.join({ root, "build", "site", "pages", name }), "rb")
  if not file then
    return nil
  end
  local page = pandoc.read(file:read("a"), "markdown")
  file:close()
  for _, block in ipairs(source.blocks) do
    -- Quarto passes the menu and the footer through pandoc in hidden blocks.
    if block.t == "Div" and block.identifier:match("^quarto%-") then
      page.blocks:insert(block)
    end
  end
  source.meta.title = page.meta.title
  source.blocks = page.blocks
  return source
end
