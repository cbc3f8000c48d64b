"""An earlier home of the generated messages, which programs import from `v1`."""
