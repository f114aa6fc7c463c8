"""Finding optima: one `objective`, one `bfgs`, and one `multistart` that every search uses."""
