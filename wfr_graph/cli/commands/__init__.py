"""The commands, in modules named like the folders of `store`."""
