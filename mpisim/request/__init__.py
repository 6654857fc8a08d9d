"""From what a user asks for to checked runs, with what the user should know of them before any starts."""
