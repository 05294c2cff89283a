"""The plugin contract, executable: `pdlightning check` and its pytest helper."""

from pdlightning.contract.runner import Result, assert_contract, check_contract, oracles_of

__all__ = ["Result", "assert_contract", "check_contract", "oracles_of"]
