"""What a dataset's cases are drawn from: shapes, smooth fields or chests."""
