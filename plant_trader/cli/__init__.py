"""The `trader` command. Each command parses its options, calls the library, and prints."""
