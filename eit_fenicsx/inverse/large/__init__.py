"""What an image needs when its Jacobian is too large to store."""
