"""What a prepared panel is checked for before anything is trained."""
