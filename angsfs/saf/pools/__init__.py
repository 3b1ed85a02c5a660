"""Sites as a fit needs them: the quiet ones in pools, and the others singly."""
