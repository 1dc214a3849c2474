"""The commands: parse, call, print. Each imports its work lazily, so that `--help` is instant."""
