"""Users' files and options, turned into checked arrays or into a message that names the fix."""
