"""How the errors of a yearly assessment change with its surveys."""
