"""The command line. Commands import torch only once they need it."""
