-- What pandoc needs to carry the report from LaTeX to typst.

-- Number the floats and sections as TeX does, and put those numbers in place of the cross-references.
local numbers, floats = {}, { Table = 0, Figure = 0 }
local section, subsection = 0, 0

local function number_float(float)
  floats[float.t] = floats[float.t] + 1
  numbers[float.identifier] = tostring(floats[float.t])
end

local function number_section(header)
  if header.level == 1 then
    section, subsection = section + 1, 0
    numbers[header.identifier] = tostring(section)
  elseif header.level == 2 then
    subsection = subsection + 1
    numbers[header.identifier] = section .. "." .. subsection
  end
end

local function label_table(div)
  if div.content[1] and div.content[1].t == "Table" then
    div.content[1].identifier = div.identifier
    return div.content
  end
end

local function resolve(link)
  local label = link.attributes["reference"]
  if label then
    return pandoc.Str(numbers[label] or error("The report has an undefined reference to " .. label))
  end
end

-- \midrule is lost on the way, so a table gets rules only around its header and at its foot.
local function rule_table(element)
  return { pandoc.RawBlock("typst", "#ruled["), element, pandoc.RawBlock("typst", "]") }
end

-- As mathematics, a minus sign could be parted from its number at the end of a line.
local function keep_minus(math)
  return math.text == "-" and pandoc.Str("\u{2212}\u{2060}") or nil
end

-- At the start of a cell, typst would take these for a heading or a list. A word joiner before them prints nothing.
local function keep_text(word)
  if word.text:match("^[=+/-]") or word.text:match("^%d+%.$") then
    return pandoc.Str("\u{2060}" .. word.text)
  end
end

-- pandoc would put the references last. As under TeX, they come before the further tables.
local function place_references(document)
  local _, appendix = document.blocks:find_if(function(block) return block.identifier == "sec:appendix" end)
  local place = appendix or #document.blocks + 1
  document.blocks:insert(place, pandoc.Div({}, pandoc.Attr("refs")))
  document.blocks:insert(place, pandoc.RawBlock("typst", "#place.flush()\n#heading(numbering: none)[References]"))
  return document
end

return {
  { Div = label_table },
  { traverse = "topdown", Table = number_float, Figure = number_float, Header = number_section },
  { Link = resolve, Table = rule_table, Math = keep_minus, Str = keep_text, Pandoc = place_references },
}
