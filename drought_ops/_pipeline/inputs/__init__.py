"""How each kind of input gets from its reader into the store, and out again."""
