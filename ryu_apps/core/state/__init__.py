"""What the controller knows. Each piece has one owner, and only its methods change it."""
