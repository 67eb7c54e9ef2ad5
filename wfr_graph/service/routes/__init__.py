"""The routes, in modules named like the folders of `store`."""
