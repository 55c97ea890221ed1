"""A problem with all that is worked out once for the kernels: structure, curve tables and the terms' own rows."""
