"""Tables that parse, but cannot be analysed or are not what they seem."""
