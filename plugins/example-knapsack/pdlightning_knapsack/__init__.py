"""A knapsack whose item values are seen only after it is packed."""
