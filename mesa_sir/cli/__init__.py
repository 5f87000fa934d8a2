"""The `mesa-sir` command: one thin module per subcommand."""
