"""Tables of other databases, such as a SCADA server's, read on a schedule like files."""
