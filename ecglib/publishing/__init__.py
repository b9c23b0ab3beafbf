"""From chapters to recorded results, the book and one-page reports."""
