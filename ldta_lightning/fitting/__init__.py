"""The one fit loop, and its parts. Nothing here needs a Trainer."""
