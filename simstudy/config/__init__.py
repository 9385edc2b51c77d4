"""From YAML files and overrides to the objects of a study."""
