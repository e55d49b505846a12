"""Effects with a unimodal prior."""
