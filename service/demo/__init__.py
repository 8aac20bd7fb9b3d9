"""The bundled demo campus."""
