"""What is known of a device: its values and their quality, its layout, its address and its flash budgets."""
