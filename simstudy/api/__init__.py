"""The Python interface: what joins configs, the engine and reports."""
