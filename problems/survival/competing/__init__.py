"""Times of failure, each with one of several causes."""
