"""What must be true of a wind farm, in any language. Each import is held against it before anything is stored."""
