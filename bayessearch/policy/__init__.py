"""Policy questions: the changes that users ask about, and the answers in words and plots."""
