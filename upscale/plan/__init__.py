"""A config and an acquisition, turned into the stages that run on each tile."""
