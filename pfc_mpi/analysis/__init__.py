"""What one state is: its values, its error, its identity and its stability."""
