"""Case files in and out: text, expressions, schema, and the bundled cases."""
