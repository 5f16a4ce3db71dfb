"""One folder for each kind of outcome. The other folders ask it, and never test its name."""
