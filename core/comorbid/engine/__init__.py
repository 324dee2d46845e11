"""The engine: compiles a model to machine code, and lives people through it."""
