"""What is worked out once for the kernels: curve tables, knapsacks and the terms' own rows."""
