"""The presets that `pdlightning init` writes; this folder ships as `pdlightning_presets`."""
