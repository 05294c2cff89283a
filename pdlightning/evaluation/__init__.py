"""Policies beside their rivals: costs, paired differences and the report."""
