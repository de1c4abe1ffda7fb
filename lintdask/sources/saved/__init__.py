"""The grids that lintdask saves itself: writing them, and knowing them again."""
