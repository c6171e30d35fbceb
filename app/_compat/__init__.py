"""What only programs written against an earlier release need. They reach it by the old names in `moved`."""
