"""The command line: flags to a Spec, errors to exit codes."""
