"""The mathematics cut into units of work, stage by stage."""
