"""Private helpers that know nothing of models: options, words, tables, files and type names."""
