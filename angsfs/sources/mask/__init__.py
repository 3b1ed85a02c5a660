"""The sites to leave out, from one survey of the genome; docs/mask.md has the method."""
