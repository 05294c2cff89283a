"""What is settled before the first iteration: the rule, the settings and the form."""
